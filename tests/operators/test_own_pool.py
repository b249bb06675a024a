import pytest

import qrse
from qrse import InputError
from qrse.cli.main import main
from qrse.operators.excitations import label
from qrse.operators.own_pool import checked_pool, own_generators
from qrse.operators.pools import build_pool
from tests.support.systems import H2, H4, energies, labels, molecule

PAIRS = ["0a 0b -> 2a 2b", "1a 1b -> 3a 3b"]


@pytest.mark.parametrize("name", ["gsd", "ceo"])
def test_every_label_reads_back_as_its_generator(name):
    pool = build_pool(name, 4, ((0, 1), (0,)))
    texts = ["qubit " * (not each.fermionic) + label(each, 4) for each in pool]
    assert own_generators(checked_pool("pool", texts), 4).items == pool.items


def test_spellings_and_repeats():
    typed = ["0B,0A→2β  2α", "0a 0b->2a 2b", "Qubit 1a -> 3a"]
    assert checked_pool("pool", typed) == ["0a 0b -> 2a 2b", "qubit 1a -> 3a"]


@pytest.mark.slow
def test_one_result_on_every_noiseless_backend():
    first, *others = (
        qrse.adapt(molecule(H4), pool=PAIRS, backend=name)
        for name in ("sector", "aer", "aer-stock")
    )
    assert set(labels(first)) == set(PAIRS)
    for other in others:
        assert (labels(other), other.ledger) == (labels(first), first.ledger)
        assert energies(other) == pytest.approx(energies(first), abs=1e-9)
    sampled = qrse.adapt(molecule(H4), pool=PAIRS, shots=2000, seed=0)
    assert sampled.noiseless_energy == pytest.approx(first.energy, abs=2e-3)


def test_a_file_is_stored_with_the_result_and_not_needed_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "pool.txt").write_text("# pairs\n\n" + "\r\n".join(PAIRS), "utf-16")
    flags = ["--backend", "sector", "--output", "a.json"]
    assert main(["run", H4, "--pool", "pool.txt", "--max-operators", "1", *flags]) == 0
    file.unlink()
    assert qrse.load("a.json").settings["pool"] == PAIRS
    with pytest.raises(InputError, match="was run with another pool"):
        qrse.adapt(molecule(H4), pool=PAIRS[:1], output="a.json", resume=True)
    resumed = qrse.adapt(molecule(H4), max_operators=300, output="a.json", resume=True)
    assert resumed.to_json() == qrse.adapt(molecule(H4), pool=PAIRS, backend="sector").to_json()


def test_a_scan_takes_an_own_pool():
    pool, template = ["0a 0b -> 1a 1b"], "H 0 0 0; H 0 0 {r}"
    scan = qrse.scan(template, [0.7, 2.0], pool=pool, backend="sector", workers=1)
    assert [point.result.error for point in scan.points] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0a 0b 2a 2b", "is not a label"),
        ("0a -> ", "is not a label"),
        ("0a -> 1a -> 2a", "is not a label"),
        ("-1a -> 1a", "is not a label"),
        ("0a -> 1b", "changes Nα or Nβ"),
        ("0a 0b -> 1a", "changes Nα or Nβ"),
        ("0a 0b -> 0a 1b", "names a spin orbital twice"),
        ("0a 1a 0b -> 2a 3a 1b", "more than two electrons"),
        ("0a 0b -> 1a 1b + 0a 0b -> 2a 2b", "must couple two different doubles"),
        ("0a 0b -> 1a 1b + 1a 1b -> 0a 0b", "must couple two different doubles"),
        ("0a -> 4a", "orbital 4 .* out of range"),
    ],
)
def test_a_bad_label_is_refused_with_its_line_before_anything_is_written(tmp_path, text, message):
    (file := tmp_path / "pool.txt").write_text(f"# mine\n{PAIRS[0]}\n{text}\n")
    for pool, place in ((file, "pool.txt, line 3"), ([PAIRS[0], text], "pool, line 2")):
        with pytest.raises(InputError, match=f"{place}: .*{message}"):
            qrse.adapt(molecule(H4), pool=pool, output=tmp_path / "a.json")
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize(
    ("pool", "message"),
    [
        ([], "has 0 labels"),
        ([3], "line 1: '3' is not text"),
        (7, "a name, a file or a list"),
        ("gds", "unknown pool 'gds'; choose from paper"),
        (["0a -> 1a"], "every generator of the pool breaks a symmetry"),
    ],
)
def test_unusable_pools(pool, message):
    with pytest.raises(InputError, match=message):
        qrse.adapt(molecule(H2), pool=pool)


def test_unused_generators_are_reported():
    result = qrse.adapt(molecule(H2), pool=["0a -> 1a", "0a 0b -> 1a 1b"], backend="sector")
    assert "1 of the pool's 2 generators went unused" in " ".join(result.notes)
