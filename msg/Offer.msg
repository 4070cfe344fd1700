# A box that ~/suggest offers, in pixels: its top-left corner and its size, as ~/start takes them.
float64 x
float64 y
float64 width
float64 height
