import graphlib

import grimp


def test_no_files_import_each_other_even_for_their_types():
    packages = "acquisition", "hardware_profiles", "stream_filters", "viewers"
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # It raises on a cycle.
    assert set(order) == graph.modules
