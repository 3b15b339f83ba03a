// Joins the stream, the views and the keyboard.

import { focusAlerts, showAlerts, startAlerts } from "./views/alerts.js";
import { showApprovals } from "./views/approvals.js";
import { showBook } from "./views/book.js";
import { restartChart, showChart } from "./views/chart.js";
import { hasToken } from "./shared/api.js";
import { desk, measures, take } from "./shared/desk.js";
import { byId, element } from "./shared/dom.js";
import { measureName, suitAmountsTo } from "./shared/format.js";
import { showHeader } from "./views/header.js";
import { restartProfile } from "./views/profile.js";
import { restartRejected, showDoubts } from "./views/rejected.js";
import { showUser, signIn } from "./views/sign-in.js";
import { follow } from "./shared/stream.js";
import { firstBook, reveal, showTree, startTree } from "./views/tree.js";
import { restartVolatility } from "./views/volatility.js";
import { clearWhatIf, startWhatIf } from "./views/what-if.js";
import { restartDrilldown } from "./tabs/drilldown.js";
import { restartLimitList, showLimitList } from "./tabs/limit-list.js";
import { restartPositions } from "./tabs/positions.js";
import { restartStress } from "./tabs/stress.js";
import { onOpen, openTab } from "./tabs/tabs.js";

/** The views that take the place of the tree, each with its search box. */
const VIEWS = { books: "search", volatility: "symbol-search", rejected: "rejected-search" };

let choices = new Map(), subject, scheduled = false;

/** The header is written at once: a hidden tab draws nothing, but its title still shows. */
function changed() {
  showHeader();
  if (scheduled) return;
  scheduled = true;
  requestAnimationFrame(() => {
    scheduled = false;
    // A fault in drawing would leave old figures under a header that says they are live.
    try {
      render();
      desk.fault = null;
    } catch (error) {
      desk.fault = error.message;
      showHeader();
      throw error;
    }
  });
}

function render() {
  if (desk.me) showUser();
  offerMeasures();
  let largest = 0;
  for (const result of desk.results.values()) largest = Math.max(largest, result.measures[0]?.var ?? 0);
  suitAmountsTo(largest);
  showTree();
  showAlerts();
  showApprovals();
  showDoubts();
  if (desk.selected === null && firstBook()) return select(firstBook());
  byId("book").hidden = desk.selected === null;
  if (desk.selected === null) return;
  const now = JSON.stringify([desk.selected, desk.results.has(desk.selected), desk.measure, desk.revisions.snapshots]);
  if (now !== subject) {
    subject = now;
    restartChart();
    restartProfile();
    clearWhatIf();
    restartPositions();
    restartDrilldown();
    restartStress();
    restartLimitList();
    restartRejected();
  }
  showBook();
  showLimitList();
  showChart();
}

function offerMeasures() {
  const found = measures();
  if (found.size === choices.size && [...found.keys()].every((name) => choices.has(name))) return;
  choices = found;
  desk.measure = choices.get(desk.measure && measureName(desk.measure)) ?? [...choices.values()][0] ?? null;
  byId("measure").replaceChildren(...[...choices].map(([name, measure]) => (
    element("option", { selected: measure === desk.measure }, name)
  )));
  byId("measure").hidden = !choices.size;
}

function select(book) {
  desk.selected = book;
  history.replaceState(null, "", `#${new URLSearchParams({ book })}`);
  reveal(book);
  render();
}

function showView(chosen) {
  for (const view of Object.keys(VIEWS)) {
    byId(view).hidden = view !== chosen;
    byId(`show-${view}`).ariaPressed = view === chosen;
  }
  restartVolatility();
  restartRejected();
  showDoubts();
}

function enter(input) {
  input.focus();
  input.select();
}

const KEYS = {
  "/": (target) => enter(
    target.closest("#book")?.querySelector(".tab:not([hidden]) [type=search]")
    ?? byId(Object.entries(VIEWS).find(([view]) => !byId(view).hidden)[1]),
  ),
  "b": () => {
    showView("books");
    byId("tree").focus();
  },
  "v": () => showView("volatility"),
  "r": () => showView("rejected"),
  "a": focusAlerts,
  "m": () => byId("measure").focus(),
  "w": () => {
    openTab("overview");
    enter(byId("legs").querySelector("input"));
  },
  "o": () => openTab("overview"),
  "p": () => {
    openTab("positions");
    byId("holdings").focus();
  },
  "d": () => openTab("drilldown"),
  "s": () => openTab("stress-test"),
  "l": () => openTab("limit-tab"),
};

document.onkeydown = (event) => {
  if (document.querySelector("dialog[open]") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input:not([type=checkbox], [type=radio]), select")) {
    if (event.key !== "Escape") return;
    event.target.blur();
    byId("tree").focus();
  } else if (event.key in KEYS) {
    event.preventDefault();
    KEYS[event.key](event.target);
  }
};

for (const view of Object.keys(VIEWS)) byId(`show-${view}`).onclick = () => showView(view);
onOpen("overview", restartProfile);
byId("measure").onchange = (event) => {
  desk.measure = choices.get(event.target.value);
  render();
};
const bookInAddress = () => new URLSearchParams(location.hash.slice(1)).get("book") || null;
window.onhashchange = () => bookInAddress() && select(bookInAddress());

desk.selected = bookInAddress();
startTree(select);
startAlerts(select);
startWhatIf();
follow(
  (...event) => {
    take(...event);
    changed();
  },
  async (error) => {
    desk.loss = error.message;
    changed();
    if (error.status === 401 || (error.status === 403 && hasToken())) await signIn(error);
  },
);
