// The gestures that draw a box on a picture, or tap it. Boxes are in the image's stored pixels.

const SHORTEST_DRAG = 4;  // screen pixels: less is a click that slipped
const TOUCH_HOLD_MS = 350;  // a finger that moves sooner is scrolling; phones open their own menus at 500
const TOUCH_SLOP = 10;  // screen pixels that a resting finger may wander
const TOUCH_ADVICE = "To draw a box, touch and hold before you drag.";

class Drags {
  // The listener hears onPress(), which may refuse with false, and onChange(). Then it hears onDrop(box), onTap(place)
  // or onCancel(reason). It has size(), the image's, and isArmed(): whether a finger need not wait.
  constructor(element, listener) {
    Object.assign(this, { element, listener, drag: null });
    element.onpointerdown = event => this.press(event);
    element.onpointermove = event => this.move(event);
    element.onpointerup = event => this.lift(event);
    element.onpointercancel = () => this.cancel(this.drag?.isDrawing ? "" : TOUCH_ADVICE);
    element.oncontextmenu = event => this.drag && event.preventDefault();
    element.ondragstart = event => event.preventDefault();
    element.addEventListener("touchmove", event => this.drag?.isDrawing && event.preventDefault(), { passive: false });
    addEventListener("keydown", event => event.key === "Escape" && this.cancel(""));
  }

  static distance(first, second) {
    return Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY);
  }

  static isStill(press, event) {
    return Drags.distance(press, event) < (["touch", "pen"].includes(press.pointerType) ? TOUCH_SLOP : SHORTEST_DRAG);
  }

  // The stored pixel under a pointer, or the nearest.
  place(event) {
    const frame = this.element.getBoundingClientRect(), size = this.listener.size();
    const shares = [(event.clientX - frame.left) / frame.width, (event.clientY - frame.top) / frame.height];
    return shares.map((share, axis) => Math.round(Math.min(Math.max(share, 0), 1) * size[axis]));
  }

  press(event) {
    if (this.drag) return this.cancel("");  // a second finger zooms
    if (event.button || !event.isPrimary || !this.listener.onPress()) return;
    this.element.setPointerCapture(event.pointerId);
    const waits = event.pointerType !== "mouse" && !this.listener.isArmed();
    const drag = this.drag = { press: event, from: this.place(event), box: null, waits, isDrawing: !waits };
    if (waits) setTimeout(() => this.drag === drag && this.draw(event), TOUCH_HOLD_MS);
    this.listener.onChange();
  }

  move(event) {
    const { drag } = this;
    if (drag?.press.pointerId !== event.pointerId) return;
    // By the events' own times, since a busy page may hear of a swipe late.
    if (!drag.waits || event.timeStamp - drag.press.timeStamp >= TOUCH_HOLD_MS) this.draw(event);
    else if (!Drags.isStill(drag.press, event)) this.cancel(TOUCH_ADVICE);
  }

  draw(event) {
    const [[x0, y0], [x1, y1]] = [this.drag.from, this.place(event)];
    const box = [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
    Object.assign(this.drag, { box, isDrawing: true });
    this.listener.onChange();
  }

  lift(event) {
    this.move(event);
    if (this.drag?.press.pointerId !== event.pointerId) return;
    const { press, from, box } = this.drag, { left, right, top, bottom } = this.element.getBoundingClientRect();
    const isTap = Drags.isStill(press, event);
    if (isTap || this.isLargeEnough(box)) {
      this.drag = null;
      return isTap ? this.listener.onTap(from) : this.listener.onDrop(box);
    }
    const isOff = event.clientX < left || event.clientX > right || event.clientY < top || event.clientY > bottom;
    this.cancel(isOff ? "Too little of the box is on the picture." : "The box is too small: drag a larger one, or tap the target.");
  }

  isLargeEnough(box) {
    const { element } = this, [width, height] = this.listener.size(), zoom = visualViewport?.scale ?? 1;
    return Math.min(box[2] * element.clientWidth / width, box[3] * element.clientHeight / height) * zoom >= SHORTEST_DRAG;
  }

  cancel(reason) {
    if (!this.drag) return;
    this.drag = null;
    this.listener.onCancel(reason);
  }
}
