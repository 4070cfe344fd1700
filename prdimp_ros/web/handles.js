// The gestures on a Zoom: a handle moves an edge, the box's inside moves the box, and the rest pans, pinches or is tapped.

class Handles {
  static GAP = 12;  // screen pixels from the box to its handles, so that neither they nor a finger hide its edge
  static REACH = 22;  // half the width of a fingertip
  static SIDES = [[-1, -1], [0, -1], [1, -1], [-1, 0], [1, 0], [-1, 1], [0, 1], [1, 1]];
  static WHEEL = 0.002;  // a notch of 100 pixels zooms by a fifth

  // The listener has `box` and `isDrawing`. It hears onTap(place) and onChange(), and onEdit(box) while a box is moved,
  // which ends with onEdited(isKept).
  constructor(zoom, listener) {
    Object.assign(this, { zoom, listener, pointers: new Map(), grip: null });
    const { canvas } = zoom;
    canvas.onpointerdown = event => this.press(event);
    canvas.onpointermove = event => this.move(event);
    canvas.onpointerup = canvas.onpointercancel = event => this.lift(event);
    canvas.oncontextmenu = event => event.preventDefault();
    canvas.onwheel = event => {
      event.preventDefault();
      const spot = zoom.spotOf(event), pixels = event.deltaY * (event.deltaMode ? 33 : 1);
      zoom.move(zoom.place(spot), zoom.scale * Math.exp(-Handles.WHEEL * pixels), spot);
      listener.onChange();
    };
  }

  // `sides` has -1 or 1 for the edge that moves on each axis, or 0 for none. Without it the whole box moves.
  // The result is in whole pixels, inside the image and never empty.
  static moved(box, sides, shift, size) {
    const within = (value, low, high) => Math.min(Math.max(Math.round(value), low), high);
    const [[x, w], [y, h]] = [0, 1].map(axis => {
      let [low, high] = [box[axis], box[axis] + box[axis + 2]];
      if (!sides) return [within(low + shift[axis], 0, size[axis] - box[axis + 2]), box[axis + 2]];
      if (sides[axis] < 0) low = within(low + shift[axis], 0, high - 1);
      if (sides[axis] > 0) high = within(high + shift[axis], low + 1, size[axis]);
      return [low, high - low];
    });
    return [x, y, w, h];
  }

  static between(first, second, size) {
    const [[x, w], [y, h]] = size.map((side, axis) => {
      const low = Math.min(Math.max(Math.round(Math.min(first[axis], second[axis])), 0), side - 1);
      return [low, Math.max(Math.min(Math.round(Math.max(first[axis], second[axis])), side) - low, 1)];
    });
    return [x, y, w, h];
  }

  reset() {
    this.pointers.clear();
    this.grip = null;
  }

  spots() {
    if (!this.listener.box || this.listener.isDrawing) return [];
    const frame = this.zoom.frame(this.listener.box);
    return Handles.SIDES.map(sides => ({
      sides, spot: sides.map((side, axis) => frame[axis] + frame[axis + 2] * (side + 1) / 2 + side * Handles.GAP),
    }));
  }

  // What a press there would take hold of.
  at(spot) {
    const { box, isDrawing } = this.listener, place = this.zoom.place(spot);
    if (isDrawing) return { kind: "draw" };
    const gap = handle => Math.hypot(handle.spot[0] - spot[0], handle.spot[1] - spot[1]);
    const [nearest] = this.spots().sort((a, b) => gap(a) - gap(b));
    if (box && place.every((value, axis) => value >= box[axis] && value <= box[axis] + box[axis + 2])) return { kind: "move" };
    return nearest && gap(nearest) <= Handles.REACH ? { kind: "move", sides: nearest.sides } : { kind: "pan" };
  }

  // The middle of the pointers that are down, and how far the first two are apart.
  span() {
    const [first, second = first] = this.pointers.values();
    return [first.map((value, axis) => (value + second[axis]) / 2), Math.hypot(first[0] - second[0], first[1] - second[1])];
  }

  take(what) {
    const { zoom } = this, [spot, spread] = this.span();
    this.grip = { ...what, place: zoom.place(spot), spread, scale: zoom.scale, box: this.listener.box };
  }

  press(event) {
    if (event.button) return;
    const spot = this.zoom.spotOf(event), { grip } = this;
    this.zoom.canvas.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, spot);
    if (grip?.isEditing) this.listener.onEdited(false);  // the first finger of a pinch
    this.take(grip ? { kind: "pan" } : { ...this.at(spot), press: event });
  }

  move(event) {
    const { zoom, grip, listener } = this;
    if (!this.pointers.has(event.pointerId)) return this.point(this.at(zoom.spotOf(event)));
    this.pointers.set(event.pointerId, zoom.spotOf(event));
    if (grip.press && !grip.sides && Drags.isStill(grip.press, event)) return;
    grip.press = null;
    const [spot, spread] = this.span(), place = zoom.place(spot);
    if (grip.kind === "pan") {
      zoom.move(grip.place, grip.scale * (grip.spread ? spread / grip.spread : 1), spot);
      return listener.onChange();
    }
    grip.isEditing = true;
    listener.onEdit(grip.kind === "draw" ? Handles.between(grip.place, place, zoom.size) :
      Handles.moved(grip.box, grip.sides, place.map((value, axis) => value - grip.place[axis]), zoom.size));
  }

  lift(event) {
    if (!this.pointers.delete(event.pointerId)) return;
    const { press, place, sides, isEditing } = this.grip, isLifted = event.type === "pointerup";
    if (this.pointers.size) return this.take({ kind: "pan" });
    this.grip = null;
    if (isEditing) this.listener.onEdited(isLifted);
    else if (isLifted && press && !sides && place.every((value, axis) => value >= 0 && value <= this.zoom.size[axis])) {
      this.listener.onTap(place);
    }
  }

  point({ kind, sides }) {
    const compass = sides && `${["n", "", "s"][sides[1] + 1]}${["w", "", "e"][sides[0] + 1]}-resize`;
    this.zoom.canvas.style.cursor = compass || (kind === "move" ? "move" : "crosshair");
  }
}
