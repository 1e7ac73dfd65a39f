// The service's advice names fields of its API. This puts the page's controls in their place.

const READ = "under “Read the file differently”";
const CONTROLS = {
  "options.dates": "“Dates”",
  "options.delimiter": `“Delimiter” ${READ}`,
  "options.decimal": `“Decimal mark” ${READ}`,
  "options.header": `“First row” ${READ}`,
  "options.day_first": `“03/04/2021 is” ${READ}`,
  "options.encoding": `“Encoding” ${READ}`,
  "options.sheet": `“Sheet” ${READ}`,
  "options.missing": `“Missing marks” ${READ}`,
  "spn.missing": "“Gaps”",
  "spn.repeats": "“Repeated rows”",
  "spn.rules.add": "“Add rules”",
  "spn.rules.drop": "“Drop rules”",
  "spn.rules": "“Drop rules”",
  "training.sweeps": "“Sweeps”",
  "training.validation_fraction": "“Hold out”",
  not_applicable: "the second choice beside “Fill”",
};
const CHANGES = [
  [/ to true or false/g, ""],
  [/ to "model"/g, " to “modelled”"],
  [/(not_applicable) to "fill"/g, "$1 to “all gaps”"],
  [/\bmax_seconds\b/g, "the time limit"],
  [/declare (?:it|them) (not )?personal/g, (_, not) => `set “Personal” to “${not ? "no" : "yes"}” in the table's list`],
  [/(Declare|declare) (?:it|the column) (?=real|integer|categorical|datetime|time|ignored)/g, "$1 its type to be "],
  [/Declare its type/g, "Choose its type"],
  [/declare its type/g, "choose its type"],
];
const FIELD = /\b(?:(?:options|spn|training)\.[a-z_]+(?:\.add|\.drop)?|not_applicable)\b/g;
const QUOTED = /((?<!\w)(?:'(?:[^'\\]|\\.)*'|"[^"]*'[^"]*"))/; // a user's own text

function withControls(text) {
  const changed = CHANGES.reduce((own, [pattern, change]) => own.replace(pattern, change), text);
  return changed.replace(FIELD, (field) => CONTROLS[field] ?? `the API's ${field}`);
}

export const inControls = (text) =>
  text.split(QUOTED).map((part, index) => (index % 2 ? part : withControls(part))).join("");
