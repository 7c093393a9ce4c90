import pytest

from tests.browser import browser_page


async def test_the_browser_fixture_notices_errors_and_dialogs():
    with pytest.raises(AssertionError, match=r"(?s)console error: one.*dialog: two"):
        async with browser_page() as page:
            await page.evaluate("console.error('one'); alert('two')")
