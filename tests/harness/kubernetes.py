"""Rendered manifests, and their pods as local processes. kubectl only renders: there is no cluster."""

import asyncio
import base64
import os
import re
import sys
import sysconfig
import tempfile
import urllib.error
from pathlib import Path

import yaml

from tests.harness.deployment import passes
from tests.harness.outside import missing, program
from tests.harness.processes import Process, free_port
from tests.harness.scraping import fetch
from tests.harness.waiting import until


def render(folder):
    kubectl = program("kubectl")
    if "google-cloud-sdk" in Path(kubectl).resolve().parts:
        missing(f"{kubectl} is a wrapper that may ask a cluster for its version; put a plain kubectl first on the PATH")
    return list(yaml.safe_load_all(passes(kubectl, "kustomize", "--kubeconfig", os.devnull, folder)))


def of_kind(objects, kind):
    (found,) = (each for each in objects if each["kind"] == kind)
    return found


def containers(objects):
    """By name, in the order in which they start."""
    pod = of_kind(objects, "StatefulSet")["spec"]["template"]["spec"]
    return {each["name"]: each for each in (*pod["initContainers"], *pod["containers"])}


def environment(container, number):
    fields = {"metadata.labels['apps.kubernetes.io/pod-index']": str(number)}
    return {
        each["name"]: each["value"] if "value" in each else fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
        for each in container["env"]
    }


def arguments(container, number):
    variables = environment(container, number)
    return [re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], each) for each in container["args"]]


def with_twin(folder):
    """A PATH whose `twin` is the code under test."""
    folder.mkdir(exist_ok=True)
    (folder / "twin").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m twin "$@"\n')
    (folder / "twin").chmod(0o755)
    return os.pathsep.join([str(folder), sysconfig.get_path("scripts"), os.environ["PATH"]])


def project(source, folder):
    """As the kubelet does it: each key is a link through `..data`, which is swapped at an update."""
    version = Path(tempfile.mkdtemp(prefix="..", dir=folder))
    for key, text in source["data"].items():
        (version / key).write_bytes(base64.b64decode(text) if source["kind"] == "Secret" else text.encode())
    (folder / "..new").symlink_to(version.name)
    (folder / "..new").replace(folder / "..data")
    for key in source["data"]:
        if not (folder / key).is_symlink():
            (folder / key).symlink_to(f"..data/{key}")


class LocalPod:
    """A folder stands in for each volume, and a free port on loopback for each of its ports."""

    def __init__(self, objects, number, folder):
        self.stateful_set, self.containers = of_kind(objects, "StatefulSet"), containers(objects)
        self.name, self._number, self._folder = f"{self.stateful_set['metadata']['name']}-{number}", number, folder
        declared = (port for each in self.containers.values() for port in each["ports"])
        self.ports = {port["containerPort"]: free_port() for port in declared}
        self.url, self.processes = f"opc.tcp://127.0.0.1:{self.ports[4840]}", {}
        for container in self.containers.values():
            for mount in container["volumeMounts"]:
                (folder / mount["name"]).mkdir(parents=True, exist_ok=True)
        self.refresh(objects)

    def refresh(self, objects):
        """Fill the volumes of ConfigMaps and Secrets."""
        named = {(each["kind"], each["metadata"]["name"]): each for each in objects}
        for volume in self.stateful_set["spec"]["template"]["spec"]["volumes"]:
            if "configMap" in volume:
                project(named["ConfigMap", volume["configMap"]["name"]], self._folder / volume["name"])
            elif "secret" in volume:
                project(named["Secret", volume["secret"]["secretName"]], self._folder / volume["name"])

    async def start(self):
        for name in self.containers:
            await self.start_container(name)

    async def start_container(self, name):
        container, log = self.containers[name], self._folder / f"{name}.log"
        words = [*container.get("command", ["twin"]), *arguments(container, self._number)]
        outside = {"PATH": with_twin(self._folder / "bin"), "TWIN_HOME": os.devnull}  # so nothing can be written there
        with log.open("w") as output:
            child = await asyncio.create_subprocess_exec(
                *(self._local(word, container) for word in words),
                env=os.environ | environment(container, self._number) | outside,
                cwd=self._folder,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self.processes[name] = Process(child, log, log)
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            await until(lambda probe=probe: self._passes(name, probe))

    async def stop(self):
        """The exit statuses. A sidecar is stopped last."""
        return [await self.processes[name].stop() for name in reversed(self.containers)]

    async def kill(self):
        for process in self.processes.values():
            await process.kill()

    def discovered(self, namespace):
        """What Prometheus finds of a pod: a target for each port of each container."""
        labels = self.stateful_set["spec"]["template"]["metadata"]["labels"]
        meta = {f"pod_label_{re.sub(r'[^a-zA-Z0-9]', '_', key)}": value for key, value in labels.items()}
        meta |= {"namespace": namespace, "pod_name": self.name}
        for name, container in self.containers.items():
            for port in container["ports"]:
                own = meta | {"pod_container_name": name, "pod_container_port_name": port["name"]}
                yield {
                    "targets": [f"127.0.0.1:{self.ports[port['containerPort']]}"],
                    "labels": {f"__meta_kubernetes_{key}": value for key, value in own.items()},
                }

    async def _passes(self, name, probe):
        process, request = self.processes[name], self.containers[name][probe]["httpGet"]
        assert process.child.returncode is None, process.stderr
        try:
            return await fetch(f"http://127.0.0.1:{self.ports[request['port']]}{request['path']}")
        except urllib.error.HTTPError as error:
            error.close()
        except OSError:
            pass
        return False

    def _local(self, word, container):
        """A path that no volume of this container holds is a mistake, and must not reach this machine's own."""
        mounts = {
            each["mountPath"]: self._folder / each["name"] / each.get("subPath", "")
            for each in container["volumeMounts"]
        }

        def local_path(found):
            (mount,) = (each for each in mounts if Path(found[0]).is_relative_to(each))
            return str(mounts[mount] / Path(found[0]).relative_to(mount))

        word = re.sub(r"(?<=[=:])\d{4}$", lambda found: str(self.ports[int(found[0])]), word)
        return re.sub(r"(?<![^\s=])/\S+", local_path, word.replace("0.0.0.0", "127.0.0.1"))
