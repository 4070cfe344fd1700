"use strict";
// The picture with its marks, and the box that is dragged on it. Boxes are in the image's own pixels.

const COLOURS = { tracking: "#3ceb78", uncertain: "#ffc800", lost: "#ff6464", rival: "#5ad2ff" };
const CHI_SQUARE_90 = 4.605, SHORTEST_DRAG = 4, SMALL_TARGET = 40;  // the last two in screen pixels

class Picture {
  // The listener hears onHold(), onDrag(box), and onDrop(box), with null for a box that is given up.
  constructor(canvas, listener) {
    Object.assign(this, { canvas, listener, pen: canvas.getContext("2d"), shot: null, bitmap: null, drag: null });
    canvas.onpointerdown = event => this.press(event);
    canvas.onpointermove = event => this.move(event);
    canvas.onpointerup = event => this.move(event) && this.drop(true);
    canvas.onpointercancel = () => this.drop(false);
    canvas.oncontextmenu = event => this.drag && event.preventDefault();
    addEventListener("keydown", event => event.key === "Escape" && this.drop(false));
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  show(shot, bitmap) {
    this.bitmap?.close();
    Object.assign(this, { shot, bitmap });
    const [width, height] = shot.size;
    this.canvas.style.setProperty("--aspect", width / height);
    this.canvas.style.aspectRatio = `${width} / ${height}`;
    this.canvas.dataset.shot = shot.shot;
    this.draw();
  }

  place(event) {
    const frame = this.canvas.getBoundingClientRect();
    const shares = [(event.clientX - frame.left) / frame.width, (event.clientY - frame.top) / frame.height];
    return shares.map((share, axis) => Math.round(Math.min(Math.max(share, 0), 1) * this.shot.size[axis]));
  }

  press(event) {
    if (this.drag) return this.drop(false);  // a second finger zooms
    if (!this.shot || event.button || !event.isPrimary) return;
    this.canvas.setPointerCapture(event.pointerId);
    this.drag = { pointer: event.pointerId, from: this.place(event), box: null };
    this.listener.onHold();
  }

  move(event) {
    if (this.drag?.pointer !== event.pointerId) return false;
    const [[x0, y0], [x1, y1]] = [this.drag.from, this.place(event)];
    this.drag.box = [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
    this.listener.onDrag(this.drag.box);
    this.draw();
    return true;
  }

  drop(isMeant) {
    if (!this.drag) return;
    const { box } = this.drag, zoom = this.canvas.clientWidth / this.shot.size[0] * (visualViewport?.scale ?? 1);
    this.drag = null;
    this.listener.onDrop(isMeant && box && Math.min(box[2], box[3]) * zoom >= SHORTEST_DRAG ? box : null);
    this.draw();
  }

  draw() {
    if (!this.shot) return;
    const { canvas, pen, bitmap } = this, [width, height] = this.shot.size;
    const across = Math.round(Math.min(Math.max(canvas.clientWidth * devicePixelRatio, bitmap.width), 2560));
    const down = Math.max(Math.round(across * height / width), 1);
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    this.unit = width / Math.max(canvas.clientWidth, 1);  // image pixels in a screen pixel
    pen.setTransform(across / width, 0, 0, down / height, 0, 0);
    pen.drawImage(bitmap, 0, 0, width, height);
    for (const mark of this.shot.marks) this.drawMark(mark);
    if (this.drag?.box) this.outline("#fff", 1.5, () => pen.rect(...this.drag.box));
  }

  // Edged in black, so that it shows on any background.
  outline(colour, weight, trace, dashes = []) {
    const { pen, unit } = this;
    pen.beginPath();
    trace();
    pen.setLineDash(dashes.map(length => length * unit));
    for (const [ink, thickness] of [["#000a", weight + 1.5], [colour, weight]]) {
      Object.assign(pen, { strokeStyle: ink, lineWidth: thickness * unit });
      pen.stroke();
    }
  }

  drawMark({ id, state, confidence, box: [x, y, w, h], spread: [xx, xy, yy], rivals }) {
    const { pen, unit } = this, gap = 2 * unit, isLost = state === "lost";
    this.outline(COLOURS[state], 2, () => pen.rect(x - gap, y - gap, w + 2 * gap, h + 2 * gap), isLost ? [6, 6] : []);
    if (!isLost) {
      const mean = (xx + yy) / 2, half = Math.hypot((xx - yy) / 2, xy);
      const radii = [mean + half, Math.max(mean - half, 0)].map(variance => Math.sqrt(CHI_SQUARE_90 * variance));
      pen.globalAlpha = Math.sqrt(w * h) / unit < SMALL_TARGET ? 0.35 : 1;  // or it would hide the target
      this.outline("#fff", 1, () => pen.ellipse(x + w / 2, y + h / 2, ...radii, Math.atan2(2 * xy, xx - yy) / 2, 0, 7));
      pen.globalAlpha = 1;
      for (const [rx, ry, mass] of rivals.slice(0, 3)) {
        this.outline(COLOURS.rival, 1 + 2 * mass, () => pen.arc(rx, ry, 7 * unit, 0, 7));
      }
    }
    const text = `${id.length > 20 ? id.slice(0, 19) + "…" : id}: ${state} ${confidence.toFixed(2)}`;
    const letter = (this.canvas.clientWidth < 600 ? 10 : 13) * unit;
    pen.font = `${letter}px system-ui, sans-serif`;
    const length = pen.measureText(text).width + 8 * unit, tall = 1.4 * letter;
    const left = Math.max(Math.min(x - gap, this.shot.size[0] - length), 0);
    const top = y > tall + 2 * gap ? y - tall - 2 * gap : Math.min(y + h + 2 * gap, this.shot.size[1] - tall);
    pen.fillStyle = COLOURS[state];
    pen.fillRect(left, top, length, tall);
    pen.fillStyle = "#000";
    pen.fillText(text, left + 4 * unit, top + 1.05 * letter);
  }
}
