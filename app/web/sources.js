// The files that datasets were read from, kept in the browser so that they outlast a reload. The service keeps only
// the modelled cells, and both a correction and a download need the whole file.
// A source is {file, columns, options}, with `isPart` if the file holds only the rows that were added last.

const [MOST_FILES, MOST_BYTES, MOST_MILLISECONDS] = [3, 256 * 2 ** 20, 86_400_000];
const ofThisPage = new Map();

const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = request.oncomplete = () => resolve(request.result);
    request.onerror = request.onabort = () => reject(request.error);
  });

/** Runs `work` on the store, less its old files. If the browser refuses, a file lasts only as long as the page. */
async function stored(work) {
  try {
    const opening = indexedDB.open("spn-sources");
    opening.onupgradeneeded = () => opening.result.createObjectStore("sources", { keyPath: "id" });
    const database = await settled(opening);
    const transaction = database.transaction("sources", "readwrite");
    database.close(); // once the transaction has ended
    const store = transaction.objectStore("sources");
    work?.(store);
    const newestFirst = (await settled(store.getAll())).sort((a, b) => b.time - a.time);
    const kept = newestFirst.slice(0, MOST_FILES).filter(({ time }) => Date.now() - time < MOST_MILLISECONDS);
    for (const old of newestFirst.filter((source) => !kept.includes(source))) store.delete(old.id);
    await settled(transaction);
    return kept;
  } catch {
    return [];
  }
}

export async function keepSource(id, source) {
  ofThisPage.set(id, source);
  if (source.file.size <= MOST_BYTES) await stored((store) => store.put({ ...source, id, time: Date.now() }));
}

export async function forgetSource(id) {
  ofThisPage.delete(id);
  await stored((store) => store.delete(id));
}

export const sourceOf = async (id) => ofThisPage.get(id) ?? (await stored()).find((source) => source.id === id);

stored(); // every visit clears out old files
