"""A program that was written against a release keeps working."""
import commands
import library
import routes
from recording import assert_kept, read_facts, source_tree, unpack


def test_routes_answers_events_and_metrics(lab, release):
    assert_kept(read_facts(release / "routes.txt"),
                [*routes.observe(lab), *routes.documented_words()])


def test_commands_and_flags(lab, release):
    assert_kept(read_facts(release / "results.txt"),
                commands.observe(lab, commands.command_lines(release / "commands.txt")))


def test_functions_structs_enums_and_macros(release, tmp_path):
    assert_kept(library.declarations(unpack(release / "library.tar.gz", tmp_path), tmp_path),
                library.declarations(source_tree() / "include", tmp_path))


def test_symbols_soname_and_pkg_config(release):
    assert_kept(read_facts(release / "linkage.txt"), library.linkage())


def test_a_program_built_against_the_released_headers(release, tmp_path):
    assert_kept(read_facts(release / "client.txt"),
                library.client_output(unpack(release / "library.tar.gz", tmp_path)))
