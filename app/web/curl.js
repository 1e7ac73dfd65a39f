// The footer: the latest request of each kind, as a line to paste into a shell.

import { byId, html } from "./dom.js";

const lines = new Map();

const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

// JSON.stringify lets these controls through, and a terminal may act on them.
const printable = (json) => json.replace(/[\x7f-\x9f]/g, (mark) => `\\u00${mark.charCodeAt(0).toString(16)}`);

function curlLine({ method, path, json, fileName, texts = [], accept, saveAs, withKey }) {
  const words = ["curl", quoted(new URL(path, location.href).href)];
  if (method !== "POST") words.push("-X", method);
  if (withKey) words.push('-H "Authorization: Bearer $SPN_API_KEY"');
  if (accept) words.push("-H", quoted(`Accept: ${accept}`));
  if (json) words.push("-d", quoted(printable(json)));
  if (fileName) {
    // curl reads ; and , in a file's name as its own syntax, unless the name is in double quotes.
    const name = /^[\w.-]+$/.test(fileName) ? fileName : `"${fileName.replace(/["\\]/g, "\\$&")}"`;
    words.push("-F", quoted(`file=@${name}`));
  }
  for (const [name, text] of texts) words.push("--form-string", quoted(`${name}=${printable(text)}`));
  if (saveAs) words.push("-o", quoted(`./${saveAs}`));
  return words.join(" ");
}

function showChosen() {
  byId("curl").textContent = lines.get(byId("asked-what").value);
  byId("copy").textContent = "Copy";
}

export function showRequest(title, request, leads) {
  const chooser = byId("asked-what");
  if (!lines.has(title)) chooser.append(html("option", {}, title));
  lines.set(title, curlLine(request));
  if (leads) chooser.value = title;
  byId("asked").hidden = false;
  showChosen();
}

byId("asked-what").addEventListener("change", showChosen);
byId("copy").addEventListener("click", async () => {
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(byId("curl")); // browsers withhold the clipboard from plain HTTP
    byId("copy").textContent = "Press Ctrl+C";
  }
});
