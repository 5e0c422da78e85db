import pytest
from playwright.async_api import expect

from tests.harness.page import browser_tab, open_page, visit
from tests.harness.waiting import until, until_node

TRIPPED = {"tank": {"model": "conical-tank", "faults": {"bias": 300}, "alarms": {"max_shelved": "2 h"}}}


@pytest.mark.slow
async def test_a_shelved_alarm_is_listed_apart_and_a_refusal_is_explained(serve, stack):
    served = await serve(TRIPPED, lockstep=True)
    visitor = await visit(stack, await open_page(stack, served.url))
    (trip,) = (await visitor.get("overview"))["alarms"]

    async def ask(do, **more):
        status, answer = await visitor.ask("loops/tank", {"do": do, "alarm": "Trip", **more})
        return answer.get("error", status)

    assert "cannot be shelved for that time" in await ask("shelve", seconds=7201)
    assert "no longer shelved" in await ask("unshelve")
    assert await ask("shelve", seconds=900) == 200
    assert "already shelved" in await ask("shelve", seconds=900)
    late = await visit(stack, await open_page(stack, served.url))
    for page in (visitor, late):
        overview = await until(lambda page=page: page.get("overview"), lambda got: got["shelved"])
        assert overview["alarms"] == []
        assert 899 < overview["shelved"][0]["shelf"]["until"] - trip["since"] < 1500


@pytest.mark.slow
async def test_an_operator_shelves_and_unshelves_and_still_sees_that_the_loop_is_safe(serve, stack, open_plant):
    served = await serve(TRIPPED, lockstep=True)
    plant = await open_plant(served, "tank")
    async with browser_tab(await open_page(stack, served.url)) as tab:
        for choice, state, end in (
            ("2 h", "TimedShelved", "until"),
            ("Until it clears", "OneShotShelved", "it clears"),
        ):
            await expect(tab.locator("#alarm-count")).to_contain_text("1 alarm")
            await tab.get_by_role("button", name="Shelve Trip of tank", exact=True).click()
            await expect(tab.locator("#alarm-list .choice button")).to_have_text(
                ["Until it clears", "15 min", "1 h", "2 h"]
            )
            await tab.get_by_role("button", name=choice).click()
            await until_node(plant, "Alarms.Trip.ShelvingState.CurrentState", lambda text, to=state: text.Text == to)
            await expect(tab.locator("#alarm-list .shelved .note")).to_contain_text(end)
            await expect(tab.locator("#alarm-count")).to_contain_text("1 shelved")
            await expect(tab.locator(".priority.new:visible")).to_have_count(0)
            await expect(tab.locator("#safe")).to_contain_text("Safe: trip")
            await tab.get_by_role("button", name="Unshelve Trip of tank").click()
        await expect(tab.locator("#alarm-list .unseen")).to_contain_text("Loop has tripped")
