// Joins the parts, and words what is round the picture. Whatever the server says goes into the page as text.

const element = id => document.getElementById(id);
const REFRESH_MS = 100;  // ages must grow while nothing is heard
const ANSWER_MS = 4000, REFUSAL_MS = 8000;  // time to read them
const RENEW_MS = 10000;  // the tracker keeps a held image for a minute, and picking may take longer

let news = null;  // the last status
let newest = null;  // the last shot with its bitmap. Pictures keep coming during a drag, so the cards stay live
let waiting = null;  // a box that was drawn before the frame that was asked for had come
let isAdding = false, numbers = "", answerTimer = 0, tapped = -Infinity, enlarged = null, outside = null;

const send = request => connection.send(request);
const picture = new Picture(element("picture"));
const cards = new Cards(element("targets"), element("card"), {
  onStop: id => ask({ do: "stop", id }),
  onJudge: (verdict, id, track) => ask({ do: verdict, id, track }),
  onRefusal: reason => say(reason, false),
});
const recording = new Recording(element("recording"), send, { onArrive, onMiss: giveUpBox });
const picker = new Picker(picture.canvas, {
  size: () => picture.shot.size, image: () => picture.bitmap, onChange: refresh, onBegin, onAccept, onTap, onCancel, isArmed,
  suggest: (near, tellWait) => connection.ask({ do: "suggest", shot: picture.shot.shot, near }, tellWait),
});
const connection = new Connection({ onOpen, onClose, onStatus, onAnswer, onPicture, onEnlarged });

// `shown` is the shot that is on the screen. Without one, the newest is sent again.
function askForPicture(shown = null) {
  send({ do: "next", shown, density: element("density").checked });
}

function ask(request) {
  if (connection.isOpen) send(request);
  else say("Not connected, so nothing was done.", false);
  refresh();
}

function isArmed() {
  return isAdding || cards.armed !== null;
}

function hold() {
  if (recording.wanted === null) send({ do: "hold", shot: picture.shot.shot });
}

function onBegin() {
  say("");
  document.activeElement?.blur();  // which hands over a frame number that was typed
  const refusal = !picture.shot ? "There is no picture to draw on yet." : news?.is_over ? "The run is over." : "";
  if (refusal) say(refusal, false);
  else hold();
  return !refusal;
}

function onAccept(box) {
  if (recording.wanted !== null) {
    waiting = box;
    return refresh();
  }
  start(box, { box });
}

function onTap(place) {
  if (recording.wanted !== null) {
    onCancel(`Frame ${recording.wanted} has not come yet.`);
    return true;
  }
  const found = picture.detectionAt(place);
  if (!found) return false;
  const tracked = cards.armed === null && picture.trackedIn(found.box), now = performance.now();
  if (tracked) onCancel(`That is ${tracked.id} already.`);
  else if (now - tapped < SETTLE_MS) onCancel("");  // a double tap starts one target
  else start(found.box.map(Math.round), { detection: found.id });
  tapped = now;
  return true;
}

function start(box, place) {
  const id = cards.armed;  // the server names a new target, since only it knows what other viewers have started
  numbers = spellBox(box);
  isAdding = false;
  cards.arm(null);
  ask({ do: "start", shot: picture.shot.shot, id, ...place });
}

function onCancel(reason) {
  send({ do: "release" });
  if (reason) say(reason, false);
  refresh();
}

function onArrive() {
  const box = waiting;
  waiting = null;
  picture.show(newest.shot, newest.bitmap, newest.shot.marks, null);
  if (box) onAccept(box);
  if (picker.isBusy) hold();
}

function giveUpBox(reason) {
  waiting = null;
  picker.cancel("");
  if (reason) say(reason, false);
}

function onOpen() {
  if (picker.isBusy) hold();
  askForPicture();
}

// A drag outlasts a break, unless a recording plays on meanwhile.
function onClose() {
  const isLost = recording.wanted !== null || news?.recording?.is_playing;
  if (isLost && (picker.isBusy || waiting)) giveUpBox("The connection broke: draw the box again.");
  recording.giveUp();
  refresh();
}

function onStatus(status) {
  news = status;
  const facts = { ...status.facts, ...(status.delay === null ? {} : { "Frame to screen": `${status.delay.toFixed(0)} ms` }) };
  element("facts").replaceChildren(...Object.entries(facts).flatMap(pair =>
    ["dt", "dd"].map((tag, index) => Object.assign(document.createElement(tag), { textContent: pair[index] }))));
  recording.onStatus(status);
  if (status.is_over) picker.cancel("The run is over.");
  refresh();
}

function onAnswer(text, ok) {
  if (!ok) recording.giveUp();
  say(text, ok);
}

async function onPicture(shot, jpeg) {
  const bitmap = await createImageBitmap(jpeg).catch(() => null);
  if (bitmap && shot.shot >= (newest?.shot.shot ?? 0)) {
    if (newest?.bitmap !== picture.bitmap) newest?.bitmap.close();
    newest = { shot, bitmap };
    recording.onPicture(shot);
    refresh();
  }
  requestAnimationFrame(() => askForPicture(picture.shot?.shot));
}

async function onEnlarged(number, jpeg) {
  const bitmap = await createImageBitmap(jpeg).catch(() => null);
  if (bitmap && number === picture.shot.shot) picker.sharpen(bitmap);
  bitmap?.close();
}

function say(text, ok) {
  Object.assign(element("answer"), { textContent: text, className: ok ? "" : "fault" });
  clearTimeout(answerTimer);
  if (text) answerTimer = setTimeout(() => say(""), ok ? ANSWER_MS : REFUSAL_MS);
}

function spellBox(box) {
  return (news?.spelling ?? "{box}").replace("{box}", box).replace("{frame}", recording.wanted ?? picture.shot.frame);
}

// Setting the same text again would end a selection, and be read out again.
function setText(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

// All that depends on the time or on several parts is worked out here, from scratch.
function refresh() {
  const now = performance.now(), { drag } = picker.drags, isSilent = now - connection.heard > STALE_MS;
  // A recording's picture holds for as long as the program is heard, since it may be paused.
  const asOf = news?.recording || !newest ? connection.heard : newest.shot.arrival, isStale = now - asOf > STALE_MS;
  const cardsAge = cards.update(newest?.shot.marks ?? [], news?.targets ?? {}, asOf);
  const box = picker.box ?? waiting;
  if (newest) {
    const { shot, bitmap } = picker.isBusy ? picture : newest;
    const stale = () => shot.marks.filter(mark => cards.cards.has(mark.id)).map(mark => ({ ...mark, state: "stale" }));
    picture.show(shot, bitmap, isStale ? stale() : shot.marks, waiting);
  }
  const text = drag?.box && picker.drags.isLargeEnough(box) || waiting ? spellBox(box) : numbers;
  if (element("numbers").value !== text) element("numbers").value = text;

  const [message, isFault] = headline(isSilent, cardsAge > 0);
  tell(message, isFault);
  followPicker(isFault ? message : "", now);
  setText("notice",
    !newest ? (news ? `No picture has come yet${isFault ? `: ${message}` : "."}` : "") :
    isStale ? (news?.is_over && news.recording ? "The run is over" : `Stale picture, ${spellAge(now - asOf)} old`) :
    cardsAge ? `Stale: no result from the tracker for ${spellAge(cardsAge)}` : "");
  element("notice").hidden = !element("notice").textContent;
  setText("hint", hint());
  element("new").setAttribute("aria-pressed", isAdding);
  element("new").hidden = element("zoom").hidden = Boolean(news?.is_over);
  element("zoom").disabled = recording.wanted !== null;
  element("stage").classList.toggle("stale", isStale);
  element("stage").classList.toggle("armed", isArmed() || Boolean(drag?.waits && drag.isDrawing));
  element("facts").classList.toggle("stale", isSilent && !news?.is_over);
  document.body.classList.toggle("offline", !connection.isOpen);
}

// The picker's window hides the page, so it repeats a warning, and says that a camera's picture is not live.
function followPicker(warning, now) {
  const shot = picker.isOpen ? picture.shot.shot : null;
  if (shot && shot !== enlarged) send({ do: "enlarge", shot });
  enlarged = shot;
  const age = shot && !news?.recording ? `Still picture, ${spellAge(Math.max(now - picture.shot.arrival, 0))} old.` : "";
  picker.warn(`${age} ${warning}`.trim());
}

// The words at the top, and whether they are a warning.
function headline(isSilent, hasStaleCard) {
  if (news?.is_over) return [news.message, news.is_fault];
  if (!connection.isOpen && (news || isSilent)) return [connection.refusal || "Not connected. Trying again…", true];
  if (isSilent) return ["The program does not answer.", true];
  if (hasStaleCard && !news?.is_fault) return ["No new results.", true];  // the status may still say "tracking"
  return news ? [news.message, news.is_fault] : ["Connecting…", false];
}

// What does not fit at the top is repeated in full under the picture.
function tell(text, isFault) {
  for (const id of ["message", "fault"]) {
    setText(id, text);
    element(id).className = isFault ? "fault" : "";
  }
  element("fault").hidden = element("message").scrollHeight <= element("message").clientHeight + 1;
}

function hint() {
  if (news?.is_over) return "";
  if (waiting) return `The box starts when frame ${recording.wanted} has come.`;
  if (picker.drags.drag?.isDrawing) return "The picture holds still. Drag, and let go to start.";
  const isTouch = matchMedia("(pointer: coarse)").matches, tap = isTouch ? "Tap" : "Click";
  if (cards.armed !== null) return `${tap} the target, or drag a new box for ${cards.armed}.`;
  const what = picture.shot?.detections ? "a dotted box or any target" : cards.cards.size ? "another target" : "the target";
  return `${tap} ${what}, or ${isTouch && !isAdding ? "hold and drag" : "drag a box"}.`;
}

element("density").onchange = () => askForPicture();
element("new").onclick = () => {
  isAdding = !isAdding;
  cards.arm(null);
  refresh();
};
element("zoom").onclick = () => picker.open();
addEventListener("mousedown", event => outside = event.target.closest("canvas, header, aside, p, .row, dialog") ? null : event);
addEventListener("mouseup", event => outside && !Drags.isStill(outside, event) && onCancel("The box began off the picture."));
element("copy").onclick = () => {
  element("numbers").select();
  document.execCommand("copy");  // the newer clipboard call is not offered over plain HTTP
};
setInterval(refresh, REFRESH_MS);
setInterval(() => picker.isBusy && hold(), RENEW_MS);
