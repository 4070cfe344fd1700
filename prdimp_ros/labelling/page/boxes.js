// The frame with its labels, and with the boxes to choose among where it is in dispute.

const CHOICE_COLOURS = ["#5ad2ff", "#ff7ad9", "#ffe45a", "#b6a2ff"], OTHER_TARGET = "#a3acb8";

function colourOf(kind) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${kind}`);
}

class Boxes extends Picture {
  // `view` is the frame's, and `chosen` the id of the target that is being edited.
  showView(shot, bitmap, view, chosen) {
    const marks = Object.entries(view.targets).flatMap(([id, { kind, box, choices }]) =>
      Number(id) !== chosen ? [{ box, text: `#${id}`, colour: OTHER_TARGET, weight: 1 }] : [
        { box, text: `#${id}`, colour: colourOf(kind), weight: 2 },
        ...choices.map(({ box }, index) => ({ box, text: String(index + 1), colour: CHOICE_COLOURS[index], weight: 2 })),
      ]);
    this.show(shot, bitmap, marks.filter(mark => mark.box).map(mark => ({ ...mark, spread: [0, 0, 0], rivals: [] })), null);
  }

  // Just outside the box, so that its fit can be judged.
  drawMark({ box: [x, y, w, h], colour, weight }) {
    const gap = weight * this.unit / 2;
    this.outline(colour, weight, () => this.pen.rect(x - gap, y - gap, w + 2 * gap, h + 2 * gap));
  }

  drawLabel({ text, colour }, box, taken) {
    const { pen, unit } = this, letter = 11 * unit;
    pen.font = `${letter}px system-ui, sans-serif`;
    const place = labelPlace(box, [pen.measureText(text).width + 6 * unit, 1.3 * letter], taken, this.size);
    Object.assign(pen, { fillStyle: colour }).fillRect(...place);
    Object.assign(pen, { fillStyle: "#000" }).fillText(text, place[0] + 3 * unit, place[1] + letter);
    return place;
  }
}
