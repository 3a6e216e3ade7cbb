"""SIGTERM at the worst moments, and a second daemon on the same state folder."""

from tests.support.cabinet import Cabinet, in_manual, settings_of


def test_a_second_daemon_is_refused_and_sigterm_in_an_apply_leaves_nothing_half_done(tmp_path):
    with Cabinet(tmp_path, ["testing", "applying"]) as cabinet:
        cabinet.store_runs(["applying"])
        applying = cabinet.standins["applying"]
        with cabinet.running() as process:
            proposal = cabinet.propose("applying")
            cabinet.ask("testing", "tune")
            cabinet.mqtt.expect("testing/telemetry", mode="manual")
            second = cabinet.command("run")
            assert second.returncode == 1 and "Another relaytune" in second.stderr
            assert "Traceback" not in second.stderr
            assert all(body["state"] == "online" for at, body, _ in cabinet.mqtt.messages if at == "status")
            cabinet.wait_until_moved("testing")

            cabinet.servers["applying"].late = 0.1
            applying.on_write = lambda write: len(applying.writes) == 1 and process.terminate()
            cabinet.send("applying", "apply", proposal=proposal["id"])
            assert process.wait(60) == 0
        cabinet.assert_handed_back("testing")
        assert len(applying.writes) > 1
        assert settings_of(applying) in (proposal["current"], proposal["settings"])


def test_sigterm_with_one_bus_dead_hands_back_the_rest_and_names_the_stranded_loop(tmp_path, capfd):
    with Cabinet(tmp_path, ["sound", "stranded"], timeout=2) as cabinet:
        with cabinet.running() as process:
            for name in cabinet.standins:
                cabinet.ask(name, "tune")
            for name in cabinet.standins:
                cabinet.mqtt.expect(f"{name}/telemetry", mode="manual")
            cabinet.servers["stranded"].dropping = True
            process.terminate()
            assert process.wait(60) == 1
        assert "stranded" in capfd.readouterr().err.splitlines()[-1]
        assert in_manual(cabinet.standins["stranded"])
        cabinet.assert_handed_back("sound")
        cabinet.servers["stranded"].dropping = False
        assert cabinet.command("release").returncode == 0
        cabinet.assert_handed_back("stranded")
