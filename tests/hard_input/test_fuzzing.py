"""Damaged input is read, or refused with the one kind of error. VUQ_FUZZ=100 tries more of it."""

import os
import shutil
from random import Random

import pytest
from hard_input import mutations

import verified_uq as vuq

SCALE = int(os.environ.get("VUQ_FUZZ", "1"))


def refusals(count, damaged, read, refusal):
    messages = []
    for seed in range(count * SCALE):
        try:
            read(damaged(Random(seed)))
        except refusal as error:
            messages.append(str(error))
    assert all(len(message) < 1_000 and "\n" not in message for message in messages)
    return len(messages) / (count * SCALE)


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (path := tmp_path / "damaged").write_bytes(data)
        return path

    return save


def test_formulas():
    def read(text):
        vuq.Model({"x": vuq.Interval(0, 1), "y": 2}, outputs={"z": text})

    assert 0 < refusals(500, mutations.formula, read, vuq.InputError) < 1


def test_studies(saved, tmp_path):
    shutil.copy(mutations.ROOT / "examples" / "springback.csv", tmp_path)
    assert refusals(80, mutations.study, lambda data: vuq.load(saved(data)), vuq.InputError) > 0.5


def test_certificates(saved):
    def read(data):
        vuq.verify(saved(data), seconds=0.02)

    assert refusals(150, mutations.certificate, read, vuq.CertificateError) > 0.5
