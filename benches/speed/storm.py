"""Prints Storm's answer to a property, and the seconds from the model's text to that answer."""

import sys
import time

import stormpy
import stormpy.dft


def chain(path: str, constants: str, formula: str) -> float:
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    properties = stormpy.parse_properties(formula, context=program)
    bound, properties = stormpy.instantiate_constants(program, constants, properties)
    model = stormpy.build_model(bound, properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    return float(result[model.initial_states[0]])


def fault_tree(path: str, formula: str) -> float:
    tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(path))
    environment = stormpy.dft.DftEnvironment()
    environment.analysis_environment.use_modularisation = formula.startswith("P")
    properties = stormpy.parse_properties(formula)
    return float(stormpy.dft.analyze_dft(tree, properties, environment=environment)[0])


def main(path: str, constants: str, formula: str) -> None:
    start = time.perf_counter()
    value = fault_tree(path, formula) if path.endswith(".dft") else chain(path, constants, formula)
    print(value, time.perf_counter() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
