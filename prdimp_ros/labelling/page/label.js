// Joins the parts of the labelling page. Whatever the server says goes into the page as text.

const element = id => document.getElementById(id);
const REFRESH_MS = 250, SILENT_MS = 2500;  // ten statuses in a row are missing
const LATE_MS = 300;  // a picture that takes longer is announced
const ANSWER_MS = 3000, REFUSAL_MS = 8000;  // time to read them
const LEAP = 10;  // frames, with Shift

let news = null;  // the last status
let chosen = null;  // the id of the target that is being edited
let isAdding = false, spanEnd = null, answerTimer = 0, enlarged = null;

const send = request => connection.send(request);
const picture = new Boxes(element("picture"));
const playhead = new Playhead({ send, onChange: refresh });
const timeline = new Timeline(element("whole"), element("near"), frame => picker.isBusy || playhead.go(frame));
const picker = new Picker(picture.canvas, {
  verb: "Use this box", size: () => picture.shot.size, image: () => picture.bitmap, isArmed: () => isAdding,
  suggest: (near, tellWait) => connection.ask({ do: "suggest", frame: playhead.shown.frame, near }, tellWait),
  onBegin, onAccept: setBox, onCancel: reason => say(reason, false), onChange: refresh,
});
const connection = new Connection({
  onOpen, onClose: () => playhead.hold(), onStatus, onAnswer: say, onPicture: (shot, jpeg) => playhead.onPicture(shot, jpeg), onEnlarged,
});

function onOpen() {
  send({ do: "choose", target: chosen });
  playhead.ask();
}

function onStatus(status) {
  const { footage, targets, focus, view } = news = status, has = id => targets.some(target => target.id === id);
  Object.assign(playhead, { count: footage.count, rate: footage.rate });
  if (focus && has(focus.target)) choose(focus.target);
  else if (!has(chosen)) choose(targets[0]?.id ?? null);
  if (Number.isInteger(focus?.frame) && !picker.isBusy) playhead.go(focus.frame);
  if (status.timeline.target === chosen) timeline.load(status.timeline.runs, footage.count);
  if (view.frame === playhead.shown?.frame) playhead.shown.view = view;
  if (status.is_over) picker.cancel();
  refresh();
}

async function onEnlarged({ frame }, jpeg) {
  const bitmap = await createImageBitmap(jpeg).catch(() => null);
  if (bitmap && frame === playhead.shown.frame) picker.sharpen(bitmap);
  bitmap?.close();
}

function onBegin() {
  document.activeElement?.blur();
  const refusal = !connection.isOpen ? "Not connected." : !playhead.shown || playhead.shown.shot.fault ? "There is no picture to draw on." : "";
  say(refusal, false);
  playhead.hold();
  return !refusal;
}

function choose(id) {
  if (id === chosen) return;
  if (chosen !== null) picker.cancel("The target has changed.");
  [chosen, isAdding, spanEnd] = [id, false, null];
  timeline.load([], playhead.count);
  send({ do: "choose", target: id });
}

function edit(request) {
  if (connection.isOpen) send({ target: chosen, ...request });
  else say("Not connected, so nothing was done.", false);
}

function setBox(box) {
  playhead.hold();
  edit({ do: "box", frame: playhead.shown.frame, box, target: isAdding ? null : chosen });
  isAdding = false;
}

function span() {
  return spanEnd === null ? null : [Math.min(spanEnd, playhead.wanted), Math.max(spanEnd, playhead.wanted)];
}

function editSpan(verb) {
  if (playhead.isPlaying) playhead.hold();
  const [first, last] = span() ?? [playhead.wanted, playhead.wanted];
  edit({ do: verb, first, last });
  spanEnd = null;
}

function goToDispute(step) {
  playhead.go(timeline.dispute(playhead.wanted, step));
}

function chooseNeighbour(step) {
  const ids = news.targets.map(target => target.id);
  choose(ids.at((ids.indexOf(chosen) + step) % ids.length) ?? null);
}

// What is known of the chosen target in the frame that is in view.
function own() {
  return isAdding ? undefined : playhead.shown?.view.targets[chosen];
}

function adjustable() {
  return own()?.box ?? own()?.choices[0]?.box ?? null;
}

function say(text, ok) {
  Object.assign(element("answer"), { textContent: text, className: ok ? "" : "fault" });
  clearTimeout(answerTimer);
  if (text) answerTimer = setTimeout(() => say(""), ok ? ANSWER_MS : REFUSAL_MS);
}

// Setting the same text again would end a selection.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Buttons are kept, since one that is replaced during a press gets no click.
function setButtons(parent, items, setUp) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, index) => setUp(parent.children[index] ?? parent.appendChild(document.createElement("button")), item, index));
}

// All that depends on the time or on several parts is worked out here, from scratch.
function refresh() {
  const { shown, wanted } = playhead, now = performance.now();
  const isLive = connection.isOpen && Boolean(news) && now - connection.heard < SILENT_MS;
  if (shown) picture.showView(shown.shot, shown.bitmap, shown.view, isAdding ? null : chosen);
  timeline.show(wanted, span());
  const [message, isFault] = headline(isLive, now);
  for (const id of ["message", "fault"]) {
    setText(element(id), message);
    element(id).className = isFault ? "fault" : "";
  }
  element("fault").hidden = element("message").scrollHeight <= element("message").clientHeight + 1;
  picker.warn(isFault ? message : "");
  if (picker.isOpen && enlarged !== shown.frame) send({ do: "enlarge", frame: shown.frame });
  enlarged = picker.isOpen ? shown.frame : null;
  const isLate = shown && !playhead.hasArrived && now - playhead.askedAt > LATE_MS;
  setText(element("notice"), isLate ? `This is still frame ${shown.frame}.` : shown?.shot.fault ?? "");
  element("notice").hidden = !element("notice").textContent;
  element("stage").classList.toggle("stale", !isLive && Boolean(news));
  element("stage").classList.toggle("armed", isAdding || Boolean(picker.drags.drag?.waits && picker.drags.drag.isDrawing));
  if (document.activeElement !== element("frame")) element("frame").value = wanted;
  setText(element("play"), playhead.isPlaying ? "Pause" : "Play");
  setText(element("verdict"), verdict());
  setText(element("note"), news?.note ?? "");
  refreshButtons(isLive);
  refreshTargets(isLive);
}

function headline(isLive, now) {
  if (news?.is_over) return [news.message, true];
  if (isLive) return [news.message, news.is_fault];
  if (!news && now - connection.heard < SILENT_MS) return ["Connecting…", false];
  if (connection.isOpen) return ["The program does not answer.", true];
  return [connection.refusal || "Not connected, so nothing can be changed. Trying again…", true];
}

function verdict() {
  const isTouch = matchMedia("(pointer: coarse)").matches;
  if (span()) return `Frames ${span().join(" to ")} are selected for Absent or Clear.`;
  if (own()) return own().verdict;
  return `${isTouch ? "Tap" : "Click"} the ${isAdding ? "new " : ""}target, or ${isTouch && !isAdding ? "hold and drag" : "drag"} a box round it.`;
}

function refreshButtons(isLive) {
  const hasTarget = chosen !== null && !isAdding, hasDispute = timeline.dispute(0, 1) !== undefined;
  const needs = {
    "last-dispute": hasDispute, "next-dispute": hasDispute, undo: news?.undo, redo: news?.redo, add: chosen !== null,
    ...Object.fromEntries(["absent", "clear", "span", "stretch", "remove", "name"].map(id => [id, hasTarget])),
  };
  for (const id of [...Object.keys(ACTIONS), "name", "frame"]) element(id).disabled = !isLive || (id in needs && !needs[id]);
  for (const id of ["undo", "redo"]) element(id).title = news?.[id] ?? "";
  element("span").setAttribute("aria-pressed", spanEnd !== null);
  element("add").setAttribute("aria-pressed", isAdding);
  setText(element("adjust"), adjustable() ? "Adjust" : "Zoom");
  setButtons(element("choices"), own()?.choices ?? [], (button, { name, box }, index) => {
    setText(button, `${index + 1} ${name}`);
    button.style.setProperty("--ink", CHOICE_COLOURS[index]);
    Object.assign(button, { disabled: !isLive || !playhead.hasArrived, title: "Take this box as yours", onclick: () => setBox(box) });
  });
}

function refreshTargets(isLive) {
  const targets = news?.targets ?? [], target = targets.find(({ id }) => id === chosen);
  setButtons(element("list"), targets, (button, { id, name, counts }) => {
    setText(button, `#${id} ${name}${counts.disputed ? ` · ${counts.disputed} in dispute` : ""}`);
    button.setAttribute("aria-pressed", id === chosen && !isAdding);
    button.disabled = !isLive;
    button.onclick = () => {
      choose(id);
      isAdding = false;
    };
  });
  for (const kind of Object.keys(HEIGHTS)) setText(element(`${kind}-count`), target?.counts[kind].toLocaleString("en") ?? "");
  if (document.activeElement !== element("name")) element("name").value = target?.name ?? "";
  if (news) document.title = `${news.footage.name} – prdimp label`;
}

const ACTIONS = {
  "last-dispute": () => goToDispute(-1), "next-dispute": () => goToDispute(1),
  back: () => playhead.go(playhead.wanted - 1), on: () => playhead.go(playhead.wanted + 1), play: () => playhead.toggle(),
  adjust: () => picker.open(adjustable()),
  absent: () => editSpan("absent"), clear: () => editSpan("clear"),
  undo: () => edit({ do: "undo" }), redo: () => edit({ do: "redo" }), remove: () => edit({ do: "remove" }),
  add: () => [isAdding, spanEnd] = [!isAdding, null],
  span: () => spanEnd = spanEnd === null ? playhead.wanted : null,
  stretch: () => {
    const { first, last } = timeline.stretchAt(playhead.wanted) ?? { first: playhead.wanted, last: playhead.wanted };
    spanEnd = last;
    playhead.go(first);
  },
};
const BUTTON_KEYS = {
  n: "next-dispute", p: "last-dispute", " ": "play", e: "adjust", a: "absent", delete: "clear", backspace: "clear",
  s: "span", w: "stretch", t: "add",
};

function keyAction(event) {
  const key = event.key.toLowerCase(), step = event.shiftKey ? LEAP : 1, press = button => button && (() => button.click());
  if (event.ctrlKey || event.metaKey) return press(element({ z: event.shiftKey ? "redo" : "undo", y: "redo" }[key]));
  if (event.altKey || (key === " " && event.target.closest("button"))) return null;
  return {
    arrowleft: () => playhead.go(playhead.wanted - step), arrowright: () => playhead.go(playhead.wanted + step),
    home: () => playhead.go(0), end: () => playhead.go(Infinity),
    arrowup: () => chooseNeighbour(-1), arrowdown: () => chooseNeighbour(1),
    escape: () => [isAdding, spanEnd] = [false, null],
  }[key] ?? press(element(BUTTON_KEYS[key]) ?? element("choices").children[key - 1]);
}

for (const [id, action] of Object.entries(ACTIONS)) element(id).onclick = action;
addEventListener("click", event => {
  if (event.detail) event.target.closest("main button")?.blur();  // so that Space plays, and does not press it again
  refresh();
});
addEventListener("keydown", event => {
  if (event.target.closest("input")) return event.key === "Enter" && event.target.blur();
  const action = news && !picker.isBusy && keyAction(event);
  if (!action) return;
  event.preventDefault();
  action();
  refresh();
});
element("frame").onchange = ({ target }) => target.value && playhead.go(Math.round(target.valueAsNumber));
element("name").onchange = ({ target }) => edit({ do: "rename", name: target.value });
setInterval(refresh, REFRESH_MS);
