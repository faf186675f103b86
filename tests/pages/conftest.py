import shutil

import pytest


@pytest.fixture(scope="session")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        software_3d = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        yield driver.chromium.launch(executable_path=program, args=software_3d)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a thing's page. The test fails if that logs an error or asks for any other file."""
    context, faults = browser.new_context(offline=True), []

    def page_of(thing, width=1200):
        file, page = tmp_path / f"{len(context.pages)}.html", context.new_page()
        if isinstance(thing, str):
            file.write_text(thing, encoding="utf-8")
        else:
            thing.save(file)
        own = file.as_uri(), "data:", "blob:"
        page.on("request", lambda each: each.url.startswith(own) or faults.append(each.url))
        page.on("console", lambda each: each.type == "error" and faults.append(each.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(file.as_uri())
        page.megabytes = file.stat().st_size / 1e6
        return page

    yield page_of
    context.close()
    assert faults == []
