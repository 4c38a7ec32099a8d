// Exchanges a job's starts for others, in the user's own text. The server writes a line for each variable.

const VARIABLE = /^ {2}("(?:[^"\\]|\\.)*"|[^:#"]+): \{(?:start: (\[[^\]]*\]|[^,}]*)(?:, )?)?(.*)$/;

/** By name, each line of the section `variables` as {at, start, rest}. */
function variablesIn(lines) {
  const found = new Map();
  let end = lines.findIndex((line) => /^variables:\s*(#.*)?$/.test(line)) + 1;
  for (; end && /^(\s|#|$)/.test(lines[end] ?? "."); end++) {
    const [, name, start, rest] = lines[end].match(VARIABLE) ?? [];
    if (name) found.set(name, { at: end, start, rest });
  }
  return found;
}

/** Gives the starts of the text `to` wherever `text` still has those of `from`. `own` names the others; null is all. */
export function exchangeStarts(text, from, to) {
  if (text === from) return { text: to, own: [] };
  const lines = text.split("\n");
  const [present, before, after] = [lines, from.split("\n"), to.split("\n")].map(variablesIn);
  const [own, added] = [[], []];
  for (const name of new Set([...before.keys(), ...after.keys()])) {
    const [now, was, wanted] = [present, before, after].map((variables) => variables.get(name));
    if (wanted?.start === was?.start) continue;
    const written = (rest) =>
      `  ${name}: {${wanted?.start ? `start: ${wanted.start}${rest.startsWith("}") ? "" : ", "}` : ""}${rest}`;
    if (now && now.start === was?.start) lines[now.at] = !wanted && now.rest === "}" ? null : written(now.rest);
    // A coupling need not be listed, until it has a start.
    else if (!now && !was && present.size && !text.includes(`\n  ${name}:`)) added.push(written("}"));
    else own.push(name);
  }
  lines.splice(Math.max(...[...present.values()].map(({ at }) => at)) + 1, 0, ...added);
  return { text: lines.filter((line) => line !== null).join("\n"), own: before.size + after.size ? own : null };
}
