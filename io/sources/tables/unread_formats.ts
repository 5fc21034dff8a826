// Says how to convert the formats that hold episodes but are not read.

const ADVICE: readonly (readonly [name: RegExp, advice: string])[] = [
  [
    /\.(hdf5?|h5)$/i,
    "HDF5 files are not read. Open each episode with h5py, and save its first frame and its " +
    "actions with numpy.savez(path, start_frame=..., actions=...)",
  ],
  [/\.(xls[xmb]?|ods)$/i, 'Spreadsheets are not read. Save the sheet as "CSV UTF-8"'],
];

/** Returns the advice for such a format, if the name of one of the files shows it. */
export function adviseOnUnreadFormat(keys: readonly string[]): string | undefined {
  return ADVICE.find(([name]) => keys.some((key) => name.test(key)))?.[1];
}
