// The API token. It lasts as long as the tab, and is never put in a cookie or a request's URL.

const KEY = "levelwise-token";
/** The token that one from a link has replaced. */
let replaced = null;

export const token = () => sessionStorage.getItem(KEY);
export const keepToken = (value) => sessionStorage.setItem(KEY, value);

export function forgetToken() {
  replaced = null;
  sessionStorage.removeItem(KEY);
}

/** After a link's token was refused, goes back to the one before. False if there was none. */
export function restoreToken() {
  if (replaced === null) return false;
  keepToken(replaced);
  replaced = null;
  return true;
}

/** Takes the token from an address such as #/jobs/ID?token=T, and removes it from there. */
export function takeTokenFromAddress() {
  const [, route, given] = location.hash.match(/^(.*?)\?token=(.*)$/) ?? [];
  if (given === undefined) return;
  // A plus in a token is a plus, not a space.
  const linked = new URLSearchParams(`token=${given.replaceAll("+", "%2B")}`).get("token");
  // Any other could not even be sent.
  if (/^[ -~]+$/.test(linked) && linked !== token()) {
    replaced = token();
    keepToken(linked);
  }
  history.replaceState(null, "", route);
}
