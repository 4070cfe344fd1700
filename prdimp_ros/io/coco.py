"""Labelled photographs in COCO's format."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.geometry import Box


@dataclass(frozen=True, eq=False, slots=True)
class LabelledObject:
    box: Box
    category: str
    polygons: list[np.ndarray]
    """(n, 2) outlines; empty if the object has no mask, or a run-length one."""


@dataclass(frozen=True, eq=False, slots=True)
class Still:
    path: Path
    width: int
    height: int
    objects: list[LabelledObject] = field(default_factory=list)


def read_coco(path: str | Path, split: str = "train") -> list[Still]:
    """The photographs that have an object. Crowds and empty boxes are left out."""
    labels, images = _locate(Path(path), split or "train")
    try:
        content = json.loads(labels.read_bytes())
        categories = {category["id"]: str(category["name"]) for category in content["categories"]}
        stills = {
            image["id"]: Still(images / image["file_name"], int(image["width"]), int(image["height"]))
            for image in content["images"]
        }
        for label in content["annotations"]:
            box = Box(*map(float, label["bbox"]))
            if not label.get("iscrowd") and np.isfinite(box).all() and box.w > 0 and box.h > 0:
                found = LabelledObject(box, categories[label["category_id"]], _polygons(label))
                stills[label["image_id"]].objects.append(found)
    except KeyError as error:
        raise DataError(f"{labels}: not COCO instance labels: {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise DataError(f"{labels}: not COCO instance labels: {error}") from None
    return [still for still in stills.values() if still.objects]


def _polygons(label: dict[str, Any]) -> list[np.ndarray]:
    outlines = label.get("segmentation")
    if not isinstance(outlines, list):
        return []
    return [np.array(outline, np.float32).reshape(-1, 2) for outline in outlines if len(outline) >= 6]


def _locate(root: Path, split: str) -> tuple[Path, Path]:
    candidates = [(root / "instances.json", root / "images")] + [
        (root / "annotations" / f"instances_{name}.json", parent / name)
        for name in (f"{split}2017", f"{split}2014", split)
        for parent in (root, root / "images")
    ]
    for labels, images in candidates:
        if labels.is_file() and images.is_dir():
            return labels, images
    raise DataError(
        f"{root}: not a COCO folder; expected annotations/instances_{split}2017.json with {split}2017/ or "
        f"images/{split}2017/ (or 2014), or instances.json with images/"
    )
