"""The Parameters section that `flat_parameters` assembles."""

import inspect
from dataclasses import field

import pytest

import spdsk
from spdsk.networks import SignalNetwork
from spdsk.networks.training.network import Network
from spdsk.networks.training.parameters import flat_parameters

docscrape = pytest.importorskip("numpydoc.docscrape", reason="the docs extra is not installed")

NETWORKS = [SignalNetwork] + [
    found
    for name in spdsk.__all__
    if inspect.isclass(found := getattr(spdsk, name)) and issubclass(found, Network)
]


def descriptions(cls):
    """The lines of each parameter, once it is checked that each has exactly one entry."""
    entries = docscrape.NumpyDocString(inspect.getdoc(cls))["Parameters"]
    pairs = [(name.strip(), entry.desc) for entry in entries for name in entry.name.split(",")]
    assert sorted(name for name, _ in pairs) == sorted(inspect.signature(cls).parameters)
    return dict(pairs)


@flat_parameters
class Pair:
    """A base whose docstring ends in its Parameters.

    Parameters
    ----------
    low, high : float
        The edges.
    """

    low: float = 0.0
    high: float = 1.0
    random_state: int | None = None


@pytest.mark.parametrize("network", NETWORKS)
def test_no_network_has_the_tail_of_another_description(network):
    assert descriptions(network)["random_state"] == descriptions(Network)["random_state"]


def test_a_docstring_may_end_in_its_parameters():
    assert descriptions(Pair)["low"] == ["The edges."]
    assert "The edges." not in descriptions(Pair)["random_state"]


def test_one_name_of_an_entry_can_be_described_anew():
    @flat_parameters
    class Child(Pair):
        """A child.

        Parameters
        ----------
        low : float
            The floor.
        """

    assert descriptions(Child)["low"] == ["The floor."]
    assert descriptions(Child)["high"] == ["The edges."]


def test_a_parameter_that_a_subclass_lacks_is_left_out():
    @flat_parameters
    class Child(Pair):
        """A child.

        Parameters
        ----------

        Notes
        -----
        The upper edge is fixed.
        """

        high: float = field(default=1.0, init=False)

    assert set(descriptions(Child)) == {"low", "random_state"}
    assert Child.__doc__.endswith("\n\nNotes\n-----\nThe upper edge is fixed.")


def test_what_one_base_inherited_does_not_hide_what_another_says():
    @flat_parameters
    class Silent(Pair):
        """It says nothing new.

        Parameters
        ----------

        Notes
        -----
        None.
        """

    @flat_parameters
    class Seeded(Pair):
        """It has words of its own.

        Parameters
        ----------
        random_state : int
            Seeds the edges.
        """

    @flat_parameters
    class Both(Silent, Seeded):
        """Both."""

    assert descriptions(Both)["random_state"] == ["Seeds the edges."]


def test_a_users_entries_may_have_blank_lines_and_no_space_before_the_colon():
    class Mine(SignalNetwork):
        """Mine.

        Parameters
        ----------
        width: int
            One paragraph.

            Another.

        depth
            Layers.

        Examples
        --------
        >>> Mine(width=2).width
        2
        """

        width: int = 4
        depth: int = 1

    assert descriptions(Mine)["width"] == ["One paragraph.", "", "Another."]
    assert descriptions(Mine)["depth"] == ["Layers."]
    assert Mine.__doc__.endswith("\n\nExamples\n--------\n>>> Mine(width=2).width\n2")


@pytest.mark.parametrize(
    "doc", ["Mine.", "Mine.\n\nParameters\n----------", "Mine.\n\nNotes\n-----\nA note."]
)
def test_a_users_network_that_describes_nothing_gets_the_inherited_entries(doc):
    mine = type("Mine", (SignalNetwork,), {"__doc__": doc})
    assert descriptions(mine) == descriptions(SignalNetwork)
    assert mine.__doc__.startswith("Mine.\n\nParameters\n----------\n")
    assert mine.__doc__.endswith("A note.") == doc.endswith("A note.")
