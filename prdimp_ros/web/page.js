// The connection, and the controls round the picture. Whatever the server says goes into the page as text.

const element = id => document.getElementById(id);
const RETRY_MS = 1000, SILENCE_MS = 4000;
let socket = null, heard = 0, news = null, isSliding = false;

function send(request) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
}

// `shown` is the shot that has just been painted. Without one, the newest is sent again.
function askForPicture(shown = null) {
  if (picture.drag) return;
  send({ do: "next", shown, density: element("density").checked });
}

const picture = new Picture(element("picture"), {
  onHold() {
    send({ do: "hold", shot: picture.shot.shot });
    hint();
  },
  onDrag(box) {
    element("numbers").value = (news?.spelling ?? "{box}").replace("{box}", box).replace("{frame}", picture.shot.frame);
  },
  onDrop(box) {
    send(box ? { do: "start", shot: picture.shot.shot, id: cards.takeId(), box } : { do: "release" });
    askForPicture();
    hint();
  },
});
const cards = new Cards(element("targets"), element("card"), { onStop: id => send({ do: "stop", id }), onArm: hint });

function hint() {
  element("hint").textContent =
    news?.is_over ? "" :
    picture.drag ? "The picture holds still. Let go to start." :
    cards.armed !== null ? `Drag a new box for ${cards.armed}.` :
    cards.cards.size ? "Drag another box to add a target." : "Drag a box round the target.";
}

function tell(text, isFault) {
  for (const id of ["message", "fault"]) element(id).textContent = text;
  element("message").className = isFault ? "fault" : "";
  element("fault").hidden = !isFault && element("message").scrollWidth <= element("message").clientWidth;
  element("fault").className = isFault ? "fault" : "";
}

function updateCards() {
  cards.update(picture.shot?.marks ?? [], news?.targets ?? {});
  hint();
}

async function onPicture(buffer) {
  const length = new DataView(buffer).getUint32(0);
  const shot = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  const bitmap = await createImageBitmap(new Blob([new Uint8Array(buffer, 4 + length)], { type: "image/jpeg" }));
  if (picture.drag) return bitmap.close();
  picture.show(shot, bitmap);
  updateCards();
  if (!isSliding && document.activeElement !== element("frame")) element("slider").value = element("frame").value = shot.frame;
  requestAnimationFrame(() => askForPicture(shot.shot));
}

function onStatus(status) {
  news = status;
  tell(status.message, status.is_fault);
  const facts = { ...status.facts, ...(status.delay === null ? {} : { "Frame to screen": `${status.delay.toFixed(0)} ms` }) };
  element("facts").replaceChildren(...Object.entries(facts).flatMap(pair =>
    ["dt", "dd"].map((tag, index) => Object.assign(document.createElement(tag), { textContent: pair[index] }))));
  const { recording } = status;
  element("recording").hidden = !recording || status.is_over;
  if (recording) {
    element("play").textContent = recording.is_playing ? "Pause" : "Play";
    element("slider").max = (recording.length ?? (picture.shot?.frame ?? 0) + 1000) - 1;
    element("frame").min = recording.earliest;
    element("slider").disabled = element("frame").disabled = !recording.can_seek;
  }
  updateCards();
}

function onMessage({ data }) {
  heard = performance.now();
  if (typeof data !== "string") return onPicture(data).catch(() => askForPicture());
  const message = JSON.parse(data);
  if (message.status) return onStatus(message.status);
  element("answer").textContent = message.answer;
  element("answer").className = message.ok ? "note" : "fault";
}

function hangUp() {
  if (socket) Object.assign(socket, { onclose: null, onmessage: null }).close();
  socket = null;
  picture.drop(false);
  if (news?.is_over) return;
  document.body.className = "offline";
  if (!element("message").className) tell("Not connected. Trying again…", true);
}

async function connect() {
  heard = performance.now();
  const own = socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
  own.binaryType = "arraybuffer";
  own.onmessage = onMessage;
  own.onopen = () => {
    document.body.className = "";
    askForPicture();
  };
  own.onclose = async () => {
    hangUp();
    if (news?.is_over) return;
    // A socket that is refused does not say why, but the page does.
    const answer = await fetch(`/socket${location.search}`).catch(() => null);
    if (!socket) tell([403, 503].includes(answer?.status) ? await answer.text() : "Not connected. Trying again…", true);
  };
}

// A hidden page hangs up, so that nothing is encoded for it. A link that drops in silence is noticed here too.
function keepConnected() {
  if (socket && (document.hidden || performance.now() - heard > SILENCE_MS)) hangUp();
  if (!socket && !document.hidden && !news?.is_over) connect();
}

element("density").onchange = () => askForPicture();
element("play").onclick = () => send({ do: "play", playing: !news.recording.is_playing });
element("slider").oninput = event => {
  isSliding = true;
  element("frame").value = event.target.value;
};
element("slider").onchange = element("frame").onchange = event => {
  isSliding = false;
  send({ do: "seek", frame: Number(event.target.value) });
};
element("copy").onclick = () => {
  element("numbers").select();
  document.execCommand("copy");  // the newer clipboard call is not offered over plain HTTP
};
document.onvisibilitychange = keepConnected;
setInterval(keepConnected, RETRY_MS);
keepConnected();
