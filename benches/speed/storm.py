"""Prints Storm's answer to a property, and the seconds from the model's text to that answer."""

import sys
import time

import stormpy


def main(path: str, constants: str, formula: str) -> None:
    start = time.perf_counter()
    program = stormpy.parse_prism_program(path, prism_compat=True)
    properties = stormpy.parse_properties_for_prism_program(formula, program)
    bound, properties = stormpy.preprocess_symbolic_input(program, properties, constants)
    model = stormpy.build_model(bound.as_prism_program(), properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    print(result.at(model.initial_states[0]), time.perf_counter() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
