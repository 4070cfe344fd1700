# How far a target's box can be trusted. Published for every processed image, also while the target is lost.

# The header of the image.
std_msgs/Header header
string id

uint8 LOST=0
uint8 UNCERTAIN=1
uint8 TRACKING=2
uint8 state

# The probability that the box overlaps the target with IoU > 0.5.
float64 confidence

# False if the model file has no fitted calibration: confidence and covariance are then only rough.
bool calibrated

# The largest value of the centre density, and its entropy in nats.
float64 peak
float64 entropy

# Other peaks of the centre density, heaviest first.
Mode[] rivals
