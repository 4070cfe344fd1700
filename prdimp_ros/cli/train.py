"""`prdimp train`."""

import argparse

import yaml

from prdimp_ros.options import parse_assignments
from prdimp_ros.runtime.threads import limit_threads
from prdimp_ros.training.recipe import load_recipe, shipped_recipes


def add_recipe_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", help=f"a YAML file, or one of {', '.join(shipped_recipes())}")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="such as optimizer.steps=2000")
    parser.add_argument("--threads", type=int, help="most threads to compute on")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recipe_arguments(parser)
    parser.add_argument("--show", action="store_true", help="print every value of the recipe and stop")


def run(args: argparse.Namespace) -> int:
    recipe = load_recipe(args.recipe, parse_assignments(args.overrides))
    if args.show:
        print(yaml.safe_dump(recipe.flat(), sort_keys=False), end="")
        return 0
    from prdimp_ros.training.loop import train

    if args.threads is not None:
        limit_threads(args.threads)
    train(recipe, report=print)
    return 0
