// A card for each target: its state, its confidence over the last seconds, and its buttons.

const HISTORY_MS = 10000;

class Cards {
  // The listener hears onStop(id) and onArm().
  constructor(list, template, listener) {
    Object.assign(this, { list, template, listener, cards: new Map(), armed: null, clock: 0, last: performance.now() });
  }

  // The id for the next box: the one that is to restart, or a free one.
  takeId() {
    let id = this.armed;
    for (let count = 1; id === null; count++) {
      const name = count > 1 ? `target${count}` : "target";
      if (!this.cards.has(name)) id = name;
    }
    this.arm(null);
    return id;
  }

  arm(id) {
    this.armed = id;
    for (const [own, { element }] of this.cards) element.querySelector(".restart").setAttribute("aria-pressed", own === id);
    this.listener.onArm();
  }

  // `known` has the states of the last status. It and the picture come apart, so a target in either keeps its card.
  update(marks, known) {
    const now = performance.now(), states = new Map(Object.entries(known));
    this.clock += Math.min(now - this.last, 500);  // a pause does not wipe the curves
    this.last = now;
    for (const mark of marks) states.set(mark.id, mark.state);
    for (const [id, { element }] of this.cards) {
      if (states.has(id)) continue;
      element.remove();
      this.cards.delete(id);
      if (this.armed === id) this.arm(null);
    }
    for (const [id, state] of states) {
      const card = this.cards.get(id) ?? this.add(id), mark = marks.find(each => each.id === id);
      const label = card.element.querySelector(".state");
      label.textContent = mark ? `${state} ${mark.confidence.toFixed(2)}` : state;
      label.style.color = COLOURS[state] ?? "";
      if (mark && mark !== card.mark) this.plot(card, card.mark = mark);
    }
  }

  add(id) {
    const element = this.template.content.firstElementChild.cloneNode(true);
    element.querySelector(".id").textContent = id;
    element.querySelector(".restart").onclick = () => this.arm(this.armed === id ? null : id);
    element.querySelector(".stop").onclick = () => this.listener.onStop(id);
    this.list.append(element);
    return this.cards.set(id, { element, history: [], mark: null }).get(id);
  }

  plot({ element, history }, { state, confidence }) {
    history.push({ time: this.clock, state, confidence });
    while (history[0].time < this.clock - HISTORY_MS) history.shift();
    const canvas = element.querySelector(".history"), pen = canvas.getContext("2d"), { width, height } = canvas;
    const across = time => Math.round(width * (1 - (this.clock - time) / HISTORY_MS));
    pen.clearRect(0, 0, width, height);
    history.forEach((point, index) => {
      const left = across(history[index - 1]?.time ?? point.time - 40), bar = Math.max(point.confidence * height, 3);
      pen.fillStyle = COLOURS[point.state];
      pen.fillRect(left, height - bar, across(point.time) - left, bar);
    });
  }
}
