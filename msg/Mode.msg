# A peak of the centre density.

# Its place in the image, in pixels.
float64 x
float64 y

# Its share of the probability, from 0 to 1.
float64 mass
