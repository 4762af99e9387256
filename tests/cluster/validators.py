"""Outside validators. Each returns its complaints, and skips the test if it is not installed."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
# The environment that runs the tests need not be activated.
PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])


def tool(name):
    return shutil.which(name, path=PATH) or pytest.skip(f"{name} is not installed")


def complaints(name, *arguments):
    done = subprocess.run([tool(name), *map(str, arguments)], capture_output=True, text=True)
    return f"exit {done.returncode}: {done.stdout}{done.stderr}" if done.returncode else ""


def kubernetes_complaints(manifest):
    validator = pytest.importorskip("kubernetes_validate")
    try:
        validator.validate(manifest, "1.30", strict=True)
    except validator.ValidationError as error:
        return error.message
    return ""


def operator_complaints(manifest):
    """kubernetes-validate passes any custom resource, so these go against the operator's CRDs."""
    jsonschema = pytest.importorskip("jsonschema")
    if not (folder := os.environ.get("BP_DASK_OPERATOR")):
        pytest.skip("BP_DASK_OPERATOR does not name a folder with dask-kubernetes in it")
    [file] = Path(folder).glob(f"**/crds/{manifest['kind'].lower()}.yaml")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    definition = yaml.load(file.read_text(), loader)["spec"]
    versions = {f"{definition['group']}/{one['name']}": one for one in definition["versions"]}
    schema = versions[manifest["apiVersion"]]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    errors = jsonschema.Draft4Validator(_closed(schema)).iter_errors(manifest["spec"])
    return "; ".join(error.message for error in errors)


def _closed(schema):
    """Refuse the unknown keys that Kubernetes would drop without a word."""
    if "properties" in schema:
        properties = {key: _closed(value) for key, value in schema["properties"].items()}
        return {**schema, "properties": properties, "additionalProperties": False}
    return {**schema, "items": _closed(schema["items"])} if "items" in schema else schema
