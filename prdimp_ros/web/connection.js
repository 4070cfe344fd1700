// The socket to the program, which is opened again whenever it breaks, and the program's clock.

const RETRY_MS = 1000;
const HANG_UP_MS = 4000;  // sixteen statuses in a row are missing
const DRIFT_MS = 0.1;  // allowed with each message: more than two quartz clocks drift apart between statuses

class Connection {
  // The listener hears onOpen(), onClose(), onStatus(status), onAnswer(text, ok), onPicture(shot, jpeg) and
  // onEnlarged(number, jpeg).
  constructor(listener) {
    Object.assign(this, { listener, socket: null, isOpen: false, isOver: false, refusal: "", heard: performance.now() });
    Object.assign(this, { question: null, questions: 0 });
    document.onvisibilitychange = () => this.keep();
    setInterval(() => this.keep(), RETRY_MS);
    this.keep();
  }

  send(request) {
    if (this.isOpen) this.socket.send(JSON.stringify(request));
  }

  // A request whose answer may take long. `say` is told why.
  ask(request, say) {
    return new Promise((resolve, reject) => {
      if (!this.isOpen) return reject(new Error("Not connected."));
      this.question = { number: ++this.questions, resolve, reject, say };
      this.send({ ...request, question: this.questions });
    });
  }

  // A hidden page hangs up, so that nothing is encoded for it. A link that drops in silence is noticed here too.
  keep() {
    if (this.socket && (document.hidden || performance.now() - Math.max(this.heard, this.dialled) > HANG_UP_MS)) this.hangUp();
    if (!this.socket && !document.hidden && !this.isOver) this.dial();
  }

  dial() {
    const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
    Object.assign(this, { socket, dialled: performance.now(), offset: Infinity });
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => this.receive(data);
    socket.onopen = () => {
      Object.assign(this, { isOpen: true, refusal: "" });
      this.listener.onOpen();
    };
    socket.onclose = async () => {
      this.hangUp();
      if (this.isOver) return;
      // A socket that is refused does not say why, but the page does.
      const answer = await fetch(`/socket${location.search}`).catch(() => null);
      this.refusal = [403, 503].includes(answer?.status) ? await answer.text() : "";
    };
  }

  hangUp() {
    Object.assign(this.socket, { onopen: null, onclose: null, onmessage: null }).close();
    Object.assign(this, { socket: null, isOpen: false });
    this.question?.reject(new Error("The connection broke."));
    this.listener.onClose();
  }

  receive(data) {
    if (typeof data !== "string") {
      const length = new DataView(data).getUint32(0);
      const shot = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length)));
      const jpeg = new Blob([new Uint8Array(data, 4 + length)], { type: "image/jpeg" });
      if (shot.enlarged) return this.listener.onEnlarged(shot.enlarged, jpeg);
      this.hear(shot.sent);
      shot.arrival = 1000 * shot.arrival + this.offset;
      return this.listener.onPicture(shot, jpeg);
    }
    const { status, sent, answer, ok, question, ...reply } = JSON.parse(data);
    if (question) return question === this.question?.number && this.reply(reply);
    if (!status) return this.listener.onAnswer(answer, ok);
    this.hear(sent);
    this.isOver = status.is_over;
    this.listener.onStatus(status);
  }

  reply({ wait, offers, refusal }) {
    if (wait) this.question.say(wait);
    else if (offers) this.question.resolve(offers);
    else this.question.reject(new Error(refusal));
  }

  // The quickest message relates the two clocks, so that one which was held up on its way does not pass for new.
  hear(sent) {
    this.offset = Math.min(this.offset + DRIFT_MS, performance.now() - 1000 * sent);
    this.heard = 1000 * sent + this.offset;
  }
}
