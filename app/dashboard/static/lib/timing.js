// Waiting and repeating. Each takes the signal that is aborted when the user leaves the page.

// Redrawing gets at most a fifth of the browser's time, and happens at most ten times a second.
const REST_PER_WORK = 4;
const LEAST_REST_MS = 100;

/** Resolves after the time, or as soon as the signal is aborted. */
export function sleep(milliseconds, signal) {
  return new Promise((resolve) => {
    const timer = setTimeout(wake, signal.aborted ? 0 : milliseconds);
    signal.addEventListener("abort", wake);
    function wake() {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    }
  });
}

/** Runs the task now and then after each pause, while the tab is in view. */
export async function repeat(task, milliseconds, signal) {
  do {
    await task();
    do await sleep(milliseconds, signal);
    while (document.hidden && !signal.aborted);
  } while (!signal.aborted);
}

/** Returns a function that asks for a redraw. However often it is called, the page stays responsive. */
export function paced(draw, signal) {
  let [asked, notBefore] = [false, 0];
  function frame() {
    asked = false;
    if (signal.aborted) return;
    const began = performance.now();
    draw();
    // The charts paint in microtasks, which are part of the cost.
    queueMicrotask(() => {
      const now = performance.now();
      notBefore = now + Math.max(LEAST_REST_MS, REST_PER_WORK * (now - began));
    });
  }
  return () => {
    if (asked) return;
    asked = true;
    setTimeout(() => requestAnimationFrame(frame), notBefore - performance.now());
  };
}
