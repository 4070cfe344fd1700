// Which frame is wanted, and which is in view. One picture is asked for at a time, so a slow link builds no backlog.

class Playhead {
  // The listener has send(request), and hears onChange().
  constructor(listener) {
    Object.assign(this, { listener, count: 1, rate: 30, wanted: 0, shown: null, isAsking: false, isPlaying: false, askedAt: 0, timer: 0 });
  }

  get hasArrived() {
    return this.shown?.frame === this.wanted;
  }

  go(frame) {
    this.isPlaying = false;
    this.want(frame);
  }

  // Every frame is shown, at the video's rate or slower.
  toggle() {
    this.isPlaying = !this.isPlaying;
    if (!this.isPlaying) this.hold();
    else this.want(this.wanted === this.count - 1 ? 0 : this.wanted + 1);
  }

  // Stays on the frame that is in view.
  hold() {
    this.go(this.shown?.frame ?? this.wanted);
  }

  want(frame) {
    clearTimeout(this.timer);
    this.wanted = Math.min(Math.max(frame, 0), this.count - 1);
    if (!this.isAsking && !this.hasArrived) this.ask();
    this.listener.onChange();
  }

  // Also on a new connection, which has lost the last question.
  ask() {
    Object.assign(this, { isAsking: true, askedAt: performance.now() });
    this.listener.send({ do: "show", frame: this.wanted });
  }

  async onPicture(shot, jpeg) {
    const bitmap = await createImageBitmap(shot.fault ? new ImageData(1, 1) : jpeg).catch(() => null);
    const frame = shot.shot, isHeld = this.hasArrived;
    this.isAsking = false;
    if (bitmap && (!isHeld || frame === this.wanted)) this.shown = { frame, shot, bitmap, view: shot.view };
    else bitmap?.close();
    if (frame !== this.wanted) this.ask();  // which also tells the program what is in view
    else if (this.isPlaying &&= frame < this.count - 1) {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.want(frame + 1), this.askedAt + 1000 / this.rate - performance.now());
    }
    this.listener.onChange();
  }
}
