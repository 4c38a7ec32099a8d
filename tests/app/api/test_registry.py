import pytest

from examples import sellar
from tests.support.disciplines import scripted, serving
from tests.support.service import refusal

DESCRIPTION = {"inputs": {"x": {"size": 1}}, "outputs": {"f": {"size": 1}}}


def test_register_read_replace_and_delete(service, sellar_urls):
    http, entry = service.http, {"name": "aéro.1", "url": sellar_urls["sellar1"], "concurrency": 3}
    created = http.post("/v1/disciplines", json=entry)
    place = created.headers["location"]
    assert created.status_code == 201 and created.json().items() >= entry.items()
    assert created.json()["description"]["inputs"]["z"]["size"] == 2
    assert http.get(place).json() == created.json()
    assert created.json() in http.get("/v1/disciplines").json()["disciplines"]
    assert "'aéro.1'" in refusal(http.post("/v1/disciplines", json=entry), 409)

    replaced = http.put(place, json={"url": sellar_urls["sellar2"]})
    assert (replaced.status_code, list(replaced.json()["description"]["outputs"])) == (200, ["y2"])
    assert refusal(http.put(place, json=entry | {"name": "other"}), 422).startswith("name:")

    assert http.delete(place).status_code == 204
    assert "aéro.1" in refusal(http.delete(place), 404)
    assert http.put(place, json=entry).status_code == 201
    assert "did you mean 'sellar1'" in refusal(http.get("/v1/disciplines/Sellar1"), 404)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((200, b"<html>"), "malformed"),
        ((200, {"inputs": {}, "outputs": {"f": {"size": -1}}}), "outputs.f.size"),
        ((500, {"detail": "no licence"}), "no licence"),
        ((307, b"", {"Location": "/elsewhere"}), "redirect"),
    ],
)
def test_a_service_that_cannot_describe_itself_is_named(service, answer, words):
    with scripted(lambda *_: answer) as url:
        detail = refusal(service.http.post("/v1/disciplines", json={"name": "broken", "url": url}), 422)
    assert "'broken'" in detail and words in detail
    refusal(service.http.get("/v1/disciplines/broken"), 404)


def test_health_follows_the_service(service, finished):
    health = service.http.get("/v1/disciplines/sellar1/health").json()
    assert health["healthy"] and health["detail"] is None and health["calls"] > 0 and health["call_seconds"] > 0

    description = dict(DESCRIPTION, version="1")
    with scripted(lambda *_: (200, description)) as url:
        service.register("fickle", url)
        description["version"] = "2"
        health = service.http.get("/v1/disciplines/fickle/health").json()
        assert not health["healthy"] and "changed" in health["detail"]
    assert "unreachable" in service.http.get("/v1/disciplines/fickle/health").json()["detail"]


def test_the_allow_list_stops_a_call_before_it_is_made(guarded):
    requests = []
    with scripted(lambda handler, _: requests.append(handler.path) or (200, DESCRIPTION)) as url:
        job = {"variables": {"x": {"start": 1}}, "disciplines": ["d"], "objective": {"minimize": "f"}}
        assert "allow-list" in refusal(guarded.http.put("/v1/disciplines/d", json={"url": url}), 422)
        assert "allow-list" in refusal(guarded.http.post("/v1/jobs", json=job | {"register": {"d": url}}), 422)
        assert not requests
        guarded.register("d", url.replace("127.0.0.1", "localhost"))
    assert requests == ["/describe"]


def test_credentials_reach_the_discipline_and_nothing_else(service):
    http, shown = service.http, []
    with serving(sellar.performance, token="hush-header") as plain_url:
        url = plain_url.replace("://", "://me:hush-password@") + "?key=hush-query"
        entry = {"url": url, "headers": {"Authorization": "Bearer hush-header"}}
        assert "401" in refusal(http.put("/v1/disciplines/private", json={"url": plain_url}), 422)
        for wrong in ({"timeout": -1}, {"header": {}}, {"headers": "hush-header"}, {"url": url + " "}):
            shown.append(refusal(http.put("/v1/disciplines/private", json=entry | wrong), 422))
        job = sellar.job | {"disciplines": ["sellar1", "sellar2", "private"], "register": {"private": entry}}
        job_id = service.submit(job)
        assert service.ended(job_id)["outcome"] == "converged"
    shown.append(refusal(http.post("/v1/jobs?replace=true", json=job), 422))
    paths = [f"/v1/jobs/{job_id}{part}" for part in ("", "/document", "/wiring", "/events", "/calls?format=csv")]
    paths += ["/v1/disciplines", "/v1/disciplines/private", "/v1/disciplines/private/health", "/metrics"]
    shown += [http.get(path).raise_for_status().text for path in paths]
    assert "hush" not in "".join(shown) + service.log.read_text()
    assert http.get("/v1/disciplines/private").json()["headers"] == {"Authorization": "***"}
