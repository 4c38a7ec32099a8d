// Shows the page that the address names.

import { forgetAll } from "./lib/memory.js";
import { forgetToken, restoreToken, takeTokenFromAddress, token } from "./lib/token.js";
import { comparePage } from "./pages/compare.js";
import { disciplinesPage } from "./pages/disciplines.js";
import { jobPage } from "./pages/job.js";
import { jobsPage } from "./pages/jobs.js";
import { signInPage } from "./pages/sign-in.js";

const main = document.querySelector("main");
const signOut = document.getElementById("sign-out");
let visit = new AbortController();
let signingIn = false;
/** The job whose page is shown. That page follows the rest of the address itself. */
let shownJob = null;

/** A page is a function of its parent, and of a signal that is aborted when the user leaves. */
function show(page) {
  shownJob = null;
  visit.abort();
  visit = new AbortController();
  signOut.hidden = !token();
  const parent = document.createElement("div");
  main.replaceChildren(parent);
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  page(parent, visit.signal);
}

function route() {
  takeTokenFromAddress();
  signingIn = false;
  const [, section, id] = location.hash.split("/");
  const inDisciplines = section === "disciplines";
  document.getElementById("jobs-link").ariaCurrent = inDisciplines ? null : "page";
  document.getElementById("disciplines-link").ariaCurrent = inDisciplines ? "page" : null;
  if (section === "jobs" && id) {
    if (id !== shownJob) show((parent, signal) => jobPage(parent, signal, id));
    shownJob = id;
  } else if (section === "compare" && id) {
    show((parent, signal) => comparePage(parent, signal, id.split(",")));
  } else {
    show(inDisciplines ? disciplinesPage : jobsPage);
  }
}

function askForToken(refused) {
  if (signingIn) return;
  signingIn = true;
  forgetToken();
  show((parent) => signInPage(parent, refused, route));
}

function onRefusal() {
  if (!restoreToken()) return askForToken(token() !== null);
  shownJob = null;
  route();
}

signOut.onclick = () => (forgetAll(), askForToken(false));
addEventListener("token-refused", onRefusal);
addEventListener("hashchange", route);
route();
