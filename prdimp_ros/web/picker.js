// Gets a box from a person, on any page. A drag on the picture gives one at once. A tap opens a window with the picture
// frozen and enlarged, offers to choose among, handles to adjust the box, and undo.
//
// It needs the files that `PICKER` lists in document.py, and defines Picker, Drags, Zoom and Handles.
// Points are [x, y] and boxes [x, y, w, h], in the image's stored pixels.
//
//   const picker = new Picker(element, {     // a <canvas> or <img> that the image fills, with no border or padding
//     size: () => [width, height],           // of the image
//     suggest: async (near, say) => offers,  // for a point or a rough box. Gives { boxes, source, reason }, as
//                                            // `Tracker.suggest` does, or throws an Error with words for the user.
//                                            // say(text) tells of a wait. Calls never overlap
//     onAccept: box => {},                   // whole pixels, inside the image
//     // The rest is optional.
//     verb: "Track",                         // on the button that accepts
//     image: () => bitmap,                   // the picture without marks, at any resolution; by default `element`
//     onBegin: () => true,                   // a press or open(): keep this frame until onAccept or onCancel. False refuses
//     onCancel: reason => {},                // it ended without a box. A reason that is not empty is for the user
//     onTap: point => false,                 // true if the page has dealt with the tap itself, which ends the pick
//     onChange: () => {},                    // isBusy or box may have changed
//     isArmed: () => false,                  // true lets a finger draw at once, where it would have scrolled
//   });
//
//   picker.open(box)       opens the window on a box to adjust, or without one on the whole picture
//   picker.cancel(reason)  ends a drag, or closes the window
//   picker.warn(text)      a line at the window's top, such as the picture's age
//   picker.sharpen(image)  gives the open window the same picture at a higher resolution
//   picker.isBusy          whether a drag is under way or the window is open; picker.isOpen is only the latter
//   picker.box             the box so far, or null
//
// Keys that are pressed in the window do not reach the page.

class Picker {
  static DEAF_MS = 400;  // the second half of a double tap must not land in the window that the first has opened
  static BOX_SHARE = 0.4;  // of the view that a chosen box takes, which leaves room to see what it cuts off
  static TAP_ZOOM = 3;  // times the whole picture, until there is a box to go by
  static SHARPEST = 4;  // screen pixels for one of the image's, beyond which it zooms only by hand
  static ZOOM_STEP = 1.6;
  static GUESS = 80;  // screen pixels: the side of a box to adjust
  static WORDS = {
    none: "Tap the target. Pinch or scroll to zoom, and drag to move the picture.",
    asking: "Looking for objects there…",
    drawing: "Drag a box round the target.",
    own: "Drag the handles until the box is tight, or tap another place.",
    sam: "Choose a box, adjust it by its handles, or tap another place.",
    detector: "From the detector. Adjust it, or tap another place.",
    guess: "Only a guess: drag the handles until the box is tight.",
  };
  static HTML = `
    <p class="picker-warning"></p><canvas class="picker-view" aria-label="The picture, enlarged"></canvas>
    <div class="picker-panel">
      <p class="picker-words" role="status"><span></span> <small></small></p>
      <div class="picker-offers"></div>
      <div class="picker-tools">
        <button name="out" aria-label="Zoom out">−</button><button name="in" aria-label="Zoom in">+</button>
        <button name="draw">Draw</button><button name="tighten">Tighten</button><button name="undo">Undo</button>
      </div>
      <div class="picker-ends"><button name="cancel">Cancel</button><button name="accept"></button></div>
    </div>`;

  constructor(element, options) {
    const nothing = () => false;
    this.element = element;
    this.options = {
      verb: "Track", image: () => element, onBegin: () => true,
      onCancel: nothing, onTap: nothing, onChange: nothing, isArmed: nothing, ...options,
    };
    // `state` is what undo brings back. `wanted` is the question whose answer is awaited.
    Object.assign(this, { isOpen: false, state: {}, past: [], edited: null, wanted: null, isAsking: false, isDrawing: false });
    this.dialog = Object.assign(document.createElement("dialog"), { className: "picker", innerHTML: Picker.HTML, tabIndex: -1 });
    this.band = Object.assign(document.createElement("div"), { className: "picker-band", hidden: true });
    document.body.append(this.dialog, this.band);
    element.classList.add("picker-picture");
    this.zoom = new Zoom(this.part(".picker-view"));
    this.handles = new Handles(this.zoom, this);
    const ending = action => (...values) => {
      action(...values);
      this.onChange();
    };
    this.drags = new Drags(element, {
      size: this.options.size, isArmed: this.options.isArmed, onPress: this.options.onBegin, onChange: () => this.onChange(),
      onDrop: ending(this.options.onAccept), onCancel: ending(this.options.onCancel),
      onTap: ending(point => this.options.onTap(point) || this.show(null, point)),
    });
    this.listen();
  }

  get isBusy() {
    return this.isOpen || Boolean(this.drags.drag);
  }

  get box() {
    return (this.isOpen ? this.edited ?? this.state.box : this.drags.drag?.box) ?? null;
  }

  open(box = null) {
    if (!this.isBusy && this.options.onBegin()) this.show(box, null);
  }

  cancel(reason = "") {
    this.drags.cancel(reason);
    this.close(() => this.options.onCancel(reason));
  }

  warn(text) {
    this.write(".picker-warning", text);
  }

  sharpen(image) {
    if (!this.isOpen) return;
    this.zoom.image = Picker.copy(image);
    this.listed = null;
    this.onChange();
  }

  // The page may paint over its picture, or close its bitmap.
  static copy(image) {
    const size = { width: image.naturalWidth ?? image.width, height: image.naturalHeight ?? image.height };
    const copy = Object.assign(document.createElement("canvas"), size);
    copy.getContext("2d").drawImage(image, 0, 0);
    return copy;
  }

  part(selector) {
    return this.dialog.querySelector(selector);
  }

  // Setting the same text again would have it read out again.
  write(selector, text) {
    if (this.part(selector).textContent !== text) this.part(selector).textContent = text;
  }

  listen() {
    const { dialog, zoom } = this;
    const magnify = factor => zoom.move(zoom.middle, zoom.scale * factor);
    const actions = {
      in: () => magnify(Picker.ZOOM_STEP), out: () => magnify(1 / Picker.ZOOM_STEP),
      draw: () => this.isDrawing = !this.isDrawing, tighten: () => this.ask(this.box), undo: () => this.undo(),
      cancel: () => this.cancel(), accept: () => this.accept(),
    };
    for (const [name, action] of Object.entries(actions)) {
      this.part(`[name=${name}]`).onclick = () => {
        action();
        this.onChange();
      };
    }
    this.write("[name=accept]", this.options.verb);
    dialog.onclose = () => dialog.open || this.cancel();  // by Escape, or a phone's back gesture
    dialog.onclick = event => event.detail && dialog.focus();  // so that Enter accepts, and does not press that button again
    dialog.onkeydown = event => this.onKey(event);
    new ResizeObserver(() => this.isOpen && this.onChange()).observe(zoom.canvas);
  }

  onKey(event) {
    const { key } = event, isCommand = event.ctrlKey || event.metaKey;
    const shift = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[key];
    const name = isCommand ? key === "z" && "undo" :
      { Enter: event.target === this.dialog && "accept", "+": "in", "=": "in", "-": "out", 1: "1", 2: "2", 3: "3" }[key];
    event.stopPropagation();
    if (name) this.part(`[name="${name}"]`)?.click();
    else if (shift && this.box) this.adjust(Handles.moved(this.box, event.shiftKey && [1, 1], shift, this.zoom.size));
    else return;
    event.preventDefault();
  }

  show(box, point) {
    const { dialog, zoom } = this, size = this.options.size(), { width, height } = this.element.getBoundingClientRect();
    zoom.load(Picker.copy(this.options.image()), size, (width / size[0]) / (height / size[1]));
    const state = { box: box && this.whole(box), offers: [], source: box ? "own" : "none", reason: "" };
    Object.assign(this, { isOpen: true, state, past: [], edited: null, isDrawing: false });
    this.handles.reset();
    dialog.classList.add("picker-deaf");
    setTimeout(() => dialog.classList.remove("picker-deaf"), Picker.DEAF_MS);
    dialog.showModal();
    dialog.focus();
    zoom.move(point ?? zoom.middle, zoom.fitting(size) * (point ? Picker.TAP_ZOOM : 1));
    if (box) this.centre();
    if (point) this.ask(point);
    this.onChange();
  }

  close(tell) {
    if (!this.isOpen) return;
    Object.assign(this, { isOpen: false, wanted: null });
    this.dialog.close();
    tell();
    this.onChange();
  }

  accept() {
    const { box } = this;
    this.close(() => this.options.onAccept(box));
  }

  whole([x, y, w, h]) {
    return Handles.between([x, y], [x + w, y + h], this.zoom.size);
  }

  // Unless a finger is on the picture.
  centre() {
    const { zoom, state: { box } } = this;
    if (!box || this.handles.grip) return;
    const scale = Math.min(zoom.fitting(box.slice(2)) * Picker.BOX_SHARE, Picker.SHARPEST);
    zoom.move([box[0] + box[2] / 2, box[1] + box[3] / 2], scale);
  }

  change(fields) {
    this.past.push(this.state);
    this.state = { ...this.state, ...fields };
  }

  adjust(box) {
    if (String(box) !== String(this.state.box)) this.change({ box, source: "own" });
    if (this.wanted) this.wanted.isOvertaken = true;
    this.onChange();
  }

  // While an answer is awaited, that is what is taken back.
  undo() {
    if (!this.wanted || this.wanted.isOvertaken) this.state = this.past.pop() ?? this.state;
    this.wanted = null;
    this.centre();
  }

  // Of the questions that come during a wait, only the last is put.
  async ask(near) {
    Object.assign(this, { wanted: { near, words: Picker.WORDS.asking }, isDrawing: false });
    if (this.isAsking) return;
    this.isAsking = true;
    while (this.wanted) {
      const { wanted } = this;
      const say = words => {
        if (this.wanted) this.wanted.words = words;
        this.onChange();
      };
      let offers;
      try {
        offers = await this.options.suggest(wanted.near, say);
      } catch (error) {
        offers = { boxes: [this.guess(wanted.near)], source: "guess", reason: error.message };
      }
      if (this.wanted === wanted) this.receive(offers, wanted.isOvertaken || this.edited);
    }
    this.isAsking = false;
  }

  guess(near) {
    const [w, h] = this.zoom.scales.map(scale => Picker.GUESS / scale);
    return near.length === 4 ? near : [near[0] - w / 2, near[1] - h / 2, w, h];
  }

  // Offers that come late do not take away a box that was made by hand meanwhile.
  receive({ boxes, source, reason }, isLate) {
    const offers = boxes.map(box => this.whole(box)), listed = { offers: source === "guess" ? [] : offers, reason };
    this.wanted = null;
    if (isLate) this.state = { ...this.state, ...listed };
    else {
      this.change({ ...listed, box: offers[0], source });
      this.centre();
    }
    this.onChange();
  }

  onTap(point) {
    this.ask(point);
    this.onChange();
  }

  onEdit(box) {
    this.edited = box;
    this.onChange();
  }

  onEdited(isKept) {
    const box = this.edited;
    this.edited = null;
    this.isDrawing &&= !isKept;
    this.adjust(isKept ? box : this.state.box);
  }

  onChange() {
    this.drawBand();
    if (this.isOpen) {
      this.drawView();
      this.drawPanel();
    }
    this.options.onChange();
  }

  drawBand() {
    const box = this.drags.drag?.box;
    this.band.hidden = !box;
    if (!box) return;
    const frame = this.element.getBoundingClientRect(), [width, height] = this.options.size();
    const [x, y, w, h] = box.map((value, index) => value * (index % 2 ? frame.height / height : frame.width / width));
    Object.assign(this.band.style, { left: `${frame.left + x}px`, top: `${frame.top + y}px`, width: `${w}px`, height: `${h}px` });
  }

  // No words are drawn on the picture, and no line inside the box.
  drawView() {
    const { zoom, box } = this, near = this.wanted?.near;
    zoom.paint();
    if (near?.length === 2) zoom.stroke("#fff", 1.5, pen => pen.arc(...zoom.spot(near), 16, 0, 7), [5, 5]);
    if (!box) return;
    const [x, y, w, h] = zoom.frame(box);
    zoom.stroke("#5ad2ff", 2, pen => pen.rect(x - 1, y - 1, w + 2, h + 2));
    for (const { spot } of this.handles.spots()) zoom.stroke("#fff", 5, pen => pen.arc(...spot, 2.5, 0, 7));
  }

  drawPanel() {
    const { state: { offers, source, reason }, wanted, box } = this, list = this.part(".picker-offers");
    this.write(".picker-words span", this.isDrawing ? Picker.WORDS.drawing : wanted?.words ?? Picker.WORDS[source] ?? "");
    this.write(".picker-words small", wanted ? "" : reason);
    if (this.listed !== offers) list.replaceChildren(...(this.listed = offers).map((offer, index) => this.button(offer, index + 1)));
    offers.forEach((offer, index) => list.children[index].setAttribute("aria-pressed", String(offer) === String(box)));
    this.part("[name=draw]").setAttribute("aria-pressed", this.isDrawing);
    this.part("[name=undo]").disabled = !this.past.length && !wanted;
    // After a tap, the box that is still shown is the one that was not wanted.
    this.part("[name=accept]").disabled = this.part("[name=tighten]").disabled = !box || (wanted && !wanted.isOvertaken);
  }

  button(offer, number) {
    const button = Object.assign(document.createElement("button"), { name: number, ariaLabel: `Offer ${number}` });
    const canvas = Object.assign(document.createElement("canvas"), { width: 192, height: 144 });
    this.zoom.thumbnail(canvas, offer);
    button.append(String(number), canvas);
    button.onclick = () => {
      this.wanted = null;
      if (String(offer) !== String(this.box)) this.change({ box: offer });
      this.centre();
      this.onChange();
    };
    return button;
  }
}
