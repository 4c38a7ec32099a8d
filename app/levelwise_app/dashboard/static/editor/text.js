// A job as text: reading it from a file, telling its syntax, and finding the line that an error is about.

const TOML_START = /^(\s*#.*\n)*\s*(\[.*\]|[\w."'$-]+\s*=)/;

export function mediaTypeOf(text) {
  if (/^\s*\{\s*"/.test(text)) return "application/json";
  return TOML_START.test(text) ? "application/toml" : "application/yaml";
}

/** Windows saves UTF-16, or a legacy code page, which the user then sees and can mend. */
export async function readFile(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const [first, second] = bytes;
  const wide = first === 0xff || second === 0 ? "utf-16le" : (first === 0xfe || first === 0) && "utf-16be";
  try {
    return new TextDecoder(wide || "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/** The server's refusal without its words for other clients, as {words, line, replaceable}. */
export function explain(error, text) {
  const [, line, cause] = error.message.match(/^body(?:\.\w+)?(?:, line (\d+))?: (.*)$/s) ?? [];
  if (line) return { words: `Line ${line}: ${cause}`, line: Number(line) };
  const [words, advice] = (cause ?? error.message).split("; submit with --replace");
  const found = [409, 422].includes(error.status) && !cause ? lineOf(words, text) : null;
  return { words: found ? `Line ${found}: ${words}` : words, line: found, replaceable: advice !== undefined };
}

/** An error begins with the path of its field, and quotes what is wrong there. Null if the text has neither. */
function lineOf(message, text) {
  const path = message.match(/^([^\s:']+):/)?.[1].split(".") ?? [];
  const quoted = message.split(/; (?:did you mean|choose from)/)[0].match(/(?:unknown \w+|named) '([^']+)'/)?.[1];
  let place = -1;
  for (const word of [...path.filter((part) => !/^\d+$/.test(part)), ...(quoted ? [quoted] : [])]) {
    const pattern = new RegExp(`(?<![\\w-])${word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")}(?![\\w-])`, "g");
    pattern.lastIndex = Math.max(place, 0);
    // A comment that mentions the word is not the place.
    const at = [...text.matchAll(pattern)].find(({ index }) => !lineBefore(text, index).includes("#"));
    if (at) place = at.index;
  }
  return place < 0 ? null : text.slice(0, place).split("\n").length;
}

const lineBefore = (text, index) => text.slice(text.lastIndexOf("\n", index) + 1, index);
