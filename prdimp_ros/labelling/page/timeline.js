// One target's frames as stretches of a kind, on two strips: the whole video, and the frames near the one in view.

const HEIGHTS = { unreached: 0.15, agreed: 0.45, absent: 0.3, disputed: 0.75, given: 1 };  // the last is painted on top
const NEAR_FRAME = 12;  // screen pixels for a frame on the second strip
const THINNEST = 2;  // screen pixels, so that one disputed frame shows in a long video

class Timeline {
  constructor(whole, near, onSeek) {
    Object.assign(this, { whole, near, stretches: [], count: 1, frame: 0, span: null, drawn: "" });
    const left = event => event.clientX - event.currentTarget.getBoundingClientRect().left;
    const under = event => {
      const [first, width] = this.layout(event.currentTarget);
      return Math.floor(first + left(event) / width);
    };
    // The first strip is a slider. The second is tapped, or pulled along under its fixed middle.
    this.follow(whole, event => onSeek(under(event)), event => onSeek(under(event)));
    this.follow(near, event => onSeek(under(event)),
      (event, { press, frame }) => onSeek(frame + Math.round((press.clientX - event.clientX) / NEAR_FRAME)));
  }

  follow(canvas, onTap, onPull) {
    let grip = null;
    canvas.onpointerdown = event => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      grip = { press: event, frame: this.frame, isPulled: false };
    };
    canvas.onpointermove = event => grip && (grip.isPulled ||= !Drags.isStill(grip.press, event)) && onPull(event, grip);
    canvas.onpointerup = canvas.onpointercancel = event => {
      if (grip && !grip.isPulled && event.type === "pointerup") onTap(event);
      grip = null;
    };
  }

  // `runs` has the first frame and the kind of each stretch.
  load(runs, count) {
    this.count = count;
    this.stretches = runs.map(([first, kind], index) => ({ first, last: (runs[index + 1]?.[0] ?? count) - 1, kind }));
    this.drawn = "";
  }

  stretchAt(frame) {
    return this.stretches.find(({ last }) => frame <= last);
  }

  // The first frame of the next dispute, or with `step` -1 of the one before. It goes round at the video's ends.
  dispute(frame, step) {
    const firsts = this.stretches.filter(({ kind }) => kind === "disputed").map(({ first }) => first);
    if (step < 0) firsts.reverse();
    return firsts.find(first => (first - frame) * step > 0) ?? firsts[0];
  }

  // The frame at a strip's left edge, and the screen pixels of a frame.
  layout(canvas) {
    const width = canvas.clientWidth;
    return canvas === this.whole ? [0, width / this.count] : [this.frame + 0.5 - width / NEAR_FRAME / 2, NEAR_FRAME];
  }

  // `span` is the first and the last frame of a selection, or null.
  show(frame, span) {
    const state = String([frame, span, this.whole.clientWidth]);
    if (state === this.drawn) return;
    Object.assign(this, { frame, span, drawn: state });
    for (const canvas of [this.whole, this.near]) this.draw(canvas);
  }

  draw(canvas) {
    const { clientWidth: room, clientHeight: tall } = canvas, [left, width] = this.layout(canvas);
    Object.assign(canvas, { width: Math.round(room * devicePixelRatio), height: Math.round(tall * devicePixelRatio) });
    const pen = canvas.getContext("2d"), bar = (first, last, share) => {
      const length = Math.max((last + 1 - first) * width, THINNEST);
      return [Math.min((first - left) * width, (this.count - left) * width - length), tall * (1 - share), length, tall * share];
    };
    pen.scale(devicePixelRatio, devicePixelRatio);
    for (const [kind, share] of Object.entries(HEIGHTS)) {
      pen.fillStyle = colourOf(kind);
      for (const each of this.stretches) if (each.kind === kind) pen.fillRect(...bar(each.first, each.last, share));
    }
    pen.fillStyle = "#0b0d10";
    if (canvas === this.near) for (let x = (Math.ceil(left) - left) * width; x < room; x += width) pen.fillRect(x - 0.5, 0, 1, tall);
    if (this.span) Object.assign(pen, { fillStyle: "#5ad2ff55" }).fillRect(...bar(...this.span, 1));
    const [x, , length] = bar(this.frame, this.frame, 1);
    Object.assign(pen, { strokeStyle: "#5ad2ff", lineWidth: 2 }).strokeRect(x - 1, 1, length + 2, tall - 2);
  }
}
