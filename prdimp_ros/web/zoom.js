// A canvas that shows part of a still picture. "Places" are in the image's stored pixels, "spots" in the canvas's CSS pixels.

class Zoom {
  static MOST = 16;  // screen pixels for one of the image's: enough to set an edge to the pixel with a finger

  constructor(canvas) {
    Object.assign(this, { canvas, pen: canvas.getContext("2d") });
  }

  // `aspect` is a stored pixel's width over its height. The image may have any resolution.
  load(image, size, aspect) {
    Object.assign(this, { image, size, aspect, middle: size.map(side => side / 2), scale: 0 });
  }

  get room() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  get scales() {
    return [this.scale * this.aspect, this.scale];
  }

  // The scale at which a region of that size just fits.
  fitting([w, h]) {
    return Math.min(this.room[0] / (w * this.aspect), this.room[1] / h);
  }

  spot(place) {
    return place.map((value, axis) => (value - this.middle[axis]) * this.scales[axis] + this.room[axis] / 2);
  }

  place(spot) {
    return spot.map((value, axis) => (value - this.room[axis] / 2) / this.scales[axis] + this.middle[axis]);
  }

  spotOf({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  // Brings a place to a spot. The picture's edges can come as far as `margin` into the view, for handles that lie there.
  move(place, scale, spot = this.room.map(side => side / 2), margin = 32) {
    const whole = this.fitting(this.size);
    this.scale = Math.max(Math.min(scale, Zoom.MOST), 0.8 * whole);
    this.middle = place.map((value, axis) => {
      const side = this.size[axis], reach = Math.min((this.room[axis] / 2 - margin) / this.scales[axis], side / 2);
      return Math.min(Math.max(value - (spot[axis] - this.room[axis] / 2) / this.scales[axis], reach), side - reach);
    });
  }

  // Paints the picture, and leaves the pen in CSS pixels.
  paint() {
    const { canvas, pen } = this, [width, height] = this.room.map(side => Math.round(side * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, ...this.room);
    pen.drawImage(this.image, ...this.frame([0, 0, ...this.size]));
  }

  // A box on the canvas.
  frame([x, y, w, h]) {
    return [...this.spot([x, y]), w * this.scales[0], h * this.scales[1]];
  }

  // Edged in black, so that it shows on any background.
  stroke(colour, weight, trace, dashes = []) {
    const { pen } = this;
    pen.beginPath();
    trace(pen);
    pen.setLineDash(dashes);
    for (const [strokeStyle, lineWidth] of [["#000a", weight + 1.5], [colour, weight]]) {
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  // Fills another canvas with what is in a box, and nothing else.
  thumbnail(canvas, [x, y, w, h]) {
    const scale = Math.min(canvas.width / (w * this.aspect), canvas.height / h), [across, down] = [w * this.aspect * scale, h * scale];
    const [u, v] = [this.image.width / this.size[0], this.image.height / this.size[1]], pen = canvas.getContext("2d");
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.drawImage(this.image, x * u, y * v, w * u, h * v, (canvas.width - across) / 2, (canvas.height - down) / 2, across, down);
  }
}
