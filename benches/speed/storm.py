"""Prints Storm's answer to a property, and the seconds from the model's text to that answer."""

import sys
import time

import stormpy


def main(path: str, constants: str, formula: str) -> None:
    start = time.perf_counter()
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    properties = stormpy.parse_properties(formula, context=program)
    bound, properties = stormpy.instantiate_constants(program, constants, properties)
    model = stormpy.build_model(bound, properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    print(float(result[model.initial_states[0]]), time.perf_counter() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
