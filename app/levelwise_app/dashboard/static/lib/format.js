// Numbers and times as an engineer reads them.

export const UNKNOWN = "–";

const exponential = (value, digits) => value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");

export function number(value, digits = 6) {
  if (value == null) return UNKNOWN;
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e7)) return exponential(value, digits);
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

/** For a figure whose order of magnitude is what matters. */
export const residual = (value) => (value ? value.toExponential(1).replace("e+", "e") : number(value));

export const count = (value) => (value == null ? UNKNOWN : value.toLocaleString("en-US"));

export const plural = (value, one, many = `${one}s`) => `${count(value)} ${value === 1 ? one : many}`;

export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

export function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  if (seconds <= 0) return "0 s";
  if (seconds < 0.995) return `${number(1000 * seconds, 2)} ms`;
  if (seconds < 59.5) return `${number(seconds, 2)} s`;
  const whole = Math.round(seconds);
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(whole / unit));
  if (days) return `${days} d ${hours % 24} h`;
  return hours ? `${hours} h ${minutes % 60} min` : `${minutes} min ${whole % 60} s`;
}

const CLOCK = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export const moment = (seconds) => (seconds == null ? UNKNOWN : CLOCK.format(1000 * seconds));

export const entryLabel = (name, index, size) => (size === 1 ? name : `${name}[${index}]`);

/** When a call was made. */
export function describeCall({ design, iteration }) {
  const step = iteration ? `at step ${iteration}` : "before the first step";
  return design == null ? step : `in design ${design}${iteration ? `, ${step}` : ""}`;
}
