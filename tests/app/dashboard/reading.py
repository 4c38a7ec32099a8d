"""Reading the page as its user does."""


def panel(page, title):
    return page.get_by_role("region", name=title, exact=True)


def figure(page, label):
    return page.locator(".figures > div", has=page.get_by_text(label, exact=True)).locator(".value")


def status(page):
    return page.locator(".title .badge")


def connection(page):
    return page.locator(".connection")


def editor(page):
    return page.get_by_role("textbox", name="Job", exact=True)


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def download(page, label):
    page.get_by_text("Download", exact=True).click()
    with page.expect_download() as saved:
        press(page, label)
    return saved.value.suggested_filename, saved.value.path().read_text()


def chart(page, title):
    return page.get_by_role("figure", name=title, exact=True)


def traces(scope, name):
    """What Plotly has drawn under this name."""
    drawn = scope.locator(".js-plotly-plot").evaluate("element => element.data")
    return [trace for trace in drawn if name in (trace.get("name"), trace.get("type"))]


def plotted(page, title):
    """The step numbers, and then each line's heights. On a log scale, a height is an exponent."""
    lines = traces(chart(page, title), "line")
    return [lines[0]["x"], *(line["y"] for line in lines)]


def has_red(element):
    """Whether a canvas shows the colour of rejection and failure."""
    return element.locator("canvas").evaluate(
        """canvas => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          return data.some((red, at) => at % 4 === 0 && red > 170 && data[at + 1] < 70 && data[at + 3] > 100);
        }"""
    )


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")
