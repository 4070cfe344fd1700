// The picture with its marks, and their labels.

const COLOURS = { tracking: "#3ceb78", uncertain: "#ffc800", lost: "#ff6464", rival: "#5ad2ff", stale: "#a3acb8" };
const CHI_SQUARE_90 = 4.605, SMALL_TARGET = 40;  // the last in screen pixels
const TAP_REACH = 12;  // screen pixels: a finger hides a small box, and so may miss it
const SAME_OBJECT = 0.5;  // IoU
const NARROW = 600;  // screen pixels: on a narrower picture a whole label would hide a crowd, so it is only the id

function sharedArea([x, y, w, h], [u, v, p, q]) {
  return Math.max(Math.min(x + w, u + p) - Math.max(x, u), 0) * Math.max(Math.min(y + h, v + q) - Math.max(y, v), 0);
}

function overlap(first, second) {
  const shared = sharedArea(first, second);
  return shared / (first[2] * first[3] + second[2] * second[3] - shared);
}

// Where a label of that size goes: the first side of the box on which it covers nothing that is `taken`, or else the least.
function labelPlace([x, y, w, h], [length, tall], taken, [width, height]) {
  const sides = [[x, y - tall], [x + w - length, y - tall], [x, y + h], [x + w - length, y + h], [x + w, y], [x - length, y]];
  const places = sides.map(([left, top]) =>
    [Math.max(Math.min(left, width - length), 0), Math.max(Math.min(top, height - tall), 0), length, tall]);
  const covered = place => Math.round(taken.reduce((sum, box) => sum + sharedArea(place, box), 0));
  return places.reduce((best, place) => covered(place) < covered(best) ? place : best);
}

class Picture {
  constructor(canvas) {
    Object.assign(this, { canvas, pen: canvas.getContext("2d"), shot: null, bitmap: null, box: null, marks: [] });
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  // `marks` are those of the shot to draw. `box` is one that waits for its frame.
  show(shot, bitmap, marks, box) {
    if (bitmap === this.bitmap && JSON.stringify([marks, box]) === JSON.stringify([this.marks, this.box])) return;
    if (bitmap !== this.bitmap) this.bitmap?.close();
    Object.assign(this, { shot, bitmap, marks, box, size: [shot.size[0] * shot.pixel_aspect, shot.size[1]] });
    this.canvas.parentElement.style.setProperty("--aspect", this.size[0] / this.size[1]);
    this.canvas.dataset.shot = shot.shot;
    this.draw();
  }

  // The detector's box at a place: the smallest of those that hold it, or else the nearest within reach.
  detectionAt([px, py]) {
    const gap = ({ box: [x, y, w, h] }) =>
      Math.hypot(Math.max(x - px, px - x - w, 0) * this.shot.pixel_aspect, Math.max(y - py, py - y - h, 0)) / this.unit;
    const area = ({ box }) => box[2] * box[3];
    return (this.shot.detections ?? []).filter(each => gap(each) <= TAP_REACH).sort((a, b) => gap(a) - gap(b) || area(a) - area(b))[0];
  }

  // The target that is being tracked in a box.
  trackedIn(box) {
    return this.marks.find(mark => mark.state === "tracking" && overlap(mark.box, box) > SAME_OBJECT);
  }

  // Drawing is in square pixels, so that letters and rings keep their shape on anamorphic footage.
  draw() {
    if (!this.shot) return;
    const { canvas, pen, bitmap } = this, [width, height] = this.size, aspect = this.shot.pixel_aspect;
    const across = Math.round(Math.min(Math.max(canvas.clientWidth * devicePixelRatio, bitmap.width), 2560));
    const down = Math.max(Math.round(across * height / width), 1);
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    this.unit = width / Math.max(canvas.clientWidth, 1);  // square pixels in a screen pixel
    pen.setTransform(across / width, 0, 0, down / height, 0, 0);
    pen.drawImage(bitmap, 0, 0, width, height);
    const widened = ([x, y, w, h]) => [x * aspect, y, w * aspect, h];
    for (const { box } of this.shot.detections ?? []) this.outline("#fff", 1, () => pen.rect(...widened(box)), [3, 3]);
    for (const { box, spread: [xx, xy, yy], rivals, ...mark } of this.marks) {
      const spread = [xx * aspect ** 2, xy * aspect, yy];
      this.drawMark({ ...mark, box: widened(box), spread, rivals: rivals.map(([x, ...rest]) => [x * aspect, ...rest]) });
    }
    const margin = 4 * this.unit, grown = ([x, y, w, h]) => [x - margin, y - margin, w + 2 * margin, h + 2 * margin];
    const taken = this.marks.map(mark => grown(widened(mark.box)));
    this.labels = [];
    this.marks.forEach((mark, index) => this.labels.push(this.drawLabel(mark, taken[index], [...taken, ...this.labels])));
    if (this.box) this.outline("#fff", 1.5, () => pen.rect(...widened(this.box)));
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

  drawMark({ state, box: [x, y, w, h], spread: [xx, xy, yy], rivals }) {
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
  }

  drawLabel({ id, state, confidence }, box, taken) {
    const { pen, unit } = this, isNarrow = this.canvas.clientWidth < NARROW, letter = (isNarrow ? 10 : 13) * unit;
    const name = id.length > 20 ? id.slice(0, 19) + "…" : id;
    const text = state === "stale" ? `${name}: stale` : isNarrow ? name : `${name}: ${state} ${confidence.toFixed(2)}`;
    pen.font = `${letter}px system-ui, sans-serif`;
    const [left, top, length, tall] = labelPlace(box, [pen.measureText(text).width + 8 * unit, 1.4 * letter], taken, this.size);
    pen.fillStyle = COLOURS[state];
    pen.fillRect(left, top, length, tall);
    pen.fillStyle = "#000";
    pen.fillText(text, left + 4 * unit, top + 1.05 * letter);
    return [left, top, length, tall];
  }
}
