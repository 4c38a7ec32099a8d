// What the user has typed or chosen. It lasts as long as the tab, so a reload loses nothing.

const PREFIX = "levelwise-memory ";
// Whatever is too large for the browser's storage still lasts as long as the page.
const remembered = new Map();

export const recall = (key) => remembered.get(key) ?? JSON.parse(sessionStorage.getItem(PREFIX + key));

export function remember(key, value) {
  remembered.set(key, value);
  try {
    sessionStorage.setItem(PREFIX + key, JSON.stringify(value));
  } catch {
    sessionStorage.removeItem(PREFIX + key);
  }
}

export function forget(key) {
  remembered.delete(key);
  sessionStorage.removeItem(PREFIX + key);
}

export function forgetAll() {
  remembered.clear();
  for (const key of Object.keys(sessionStorage)) if (key.startsWith(PREFIX)) sessionStorage.removeItem(key);
}
