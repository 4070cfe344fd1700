// The gestures that draw a box on the picture, or tap one. Boxes are in the image's stored pixels.

const SHORTEST_DRAG = 4;  // screen pixels: less is a click that slipped
const TOUCH_HOLD_MS = 350;  // a finger that moves sooner is scrolling; phones open their own menus at 500
const TOUCH_SLOP = 10;  // screen pixels that a resting finger may wander
const TOUCH_ADVICE = "To draw a box, touch and hold before you drag, or press New target first.";

class Drags {
  // The listener hears onPress(), which may refuse with false, and onChange(). Then it hears onDrop(box) or onCancel(reason).
  // A press that has not moved goes to onTap(place) first, which says whether it took it.
  // It has isArmed(): whether a button has announced a box, so that a finger need not wait.
  constructor(picture, listener) {
    Object.assign(this, { picture, listener, drag: null, outside: null });
    const { canvas } = picture;
    canvas.onpointerdown = event => this.press(event);
    canvas.onpointermove = event => this.move(event);
    canvas.onpointerup = event => this.lift(event);
    canvas.onpointercancel = () => this.cancel(this.drag?.isDrawing ? "" : TOUCH_ADVICE);
    canvas.oncontextmenu = event => this.drag && event.preventDefault();
    canvas.addEventListener("touchmove", event => this.drag?.isDrawing && event.preventDefault(), { passive: false });
    addEventListener("keydown", event => event.key === "Escape" && this.cancel(""));
    addEventListener("mousedown", event => this.outside = event.target.closest("canvas, header, aside, p, .row") ? null : event);
    addEventListener("mouseup", event => {
      if (this.outside && distance(this.outside, event) >= SHORTEST_DRAG) listener.onCancel("The box began off the picture.");
    });
  }

  press(event) {
    if (this.drag) return this.cancel("");  // a second finger zooms
    if (event.button || !event.isPrimary || !this.listener.onPress()) return;
    this.picture.canvas.setPointerCapture(event.pointerId);
    const waits = event.pointerType !== "mouse" && !this.listener.isArmed();
    const drag = this.drag = { press: event, from: this.picture.place(event), box: null, waits, isDrawing: !waits };
    if (waits) setTimeout(() => this.drag === drag && this.draw(event), TOUCH_HOLD_MS);
    this.listener.onChange();
  }

  move(event) {
    const { drag } = this;
    if (drag?.press.pointerId !== event.pointerId) return;
    // By the events' own times, since a busy page may hear of a swipe late.
    if (!drag.waits || event.timeStamp - drag.press.timeStamp >= TOUCH_HOLD_MS) this.draw(event);
    else if (distance(drag.press, event) > TOUCH_SLOP) this.cancel(TOUCH_ADVICE);
  }

  draw(event) {
    const [[x0, y0], [x1, y1]] = [this.drag.from, this.picture.place(event)];
    const box = [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
    Object.assign(this.drag, { box, isDrawing: true });
    this.listener.onChange();
  }

  lift(event) {
    this.move(event);
    if (this.drag?.press.pointerId !== event.pointerId) return;
    const slop = event.pointerType === "mouse" ? SHORTEST_DRAG : TOUCH_SLOP;
    if (distance(this.drag.press, event) < slop && this.listener.onTap(this.drag.from)) {
      this.drag = null;
      return this.listener.onChange();
    }
    if (!this.drag.isDrawing) return this.cancel(TOUCH_ADVICE);
    const { box } = this.drag, { left, right, top, bottom } = this.picture.canvas.getBoundingClientRect();
    if (this.isLargeEnough(box)) {
      this.drag = null;
      return this.listener.onDrop(box);
    }
    const isOff = event.clientX < left || event.clientX > right || event.clientY < top || event.clientY > bottom;
    this.cancel(isOff ? "Too little of the box is on the picture." : "The box is too small: drag a larger one, or zoom in first.");
  }

  isLargeEnough(box) {
    const { canvas, shot } = this.picture, zoom = visualViewport?.scale ?? 1;
    return Math.min(box[2] * canvas.clientWidth / shot.size[0], box[3] * canvas.clientHeight / shot.size[1]) * zoom >= SHORTEST_DRAG;
  }

  cancel(reason) {
    if (!this.drag) return;
    this.drag = null;
    this.listener.onCancel(reason);
  }
}

function distance(first, second) {
  return Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY);
}
