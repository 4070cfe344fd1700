# A target's box, with the covariance of its error.
# Pixels are counted from the top-left corner of the top-left pixel, as in vision_msgs/BoundingBox2D.

# The header of the image that the box was found in.
std_msgs/Header header
string id

# Centre x, centre y, width and height in pixels. The best guess while the target is lost.
float64[4] mean

# Row-major 4x4 covariance over the same four, in square pixels.
float64[16] covariance

# These repeat TrackConfidence, so that a filter needs only this topic.
uint8 LOST=0
uint8 UNCERTAIN=1
uint8 TRACKING=2
uint8 state
float64 confidence
bool calibrated
