/** A `.npy` file with any header. */
export function npyFile(
  { descr = "<f4", shape, fortran = false, version = 1, padding = 0 },
  values,
) {
  const dict = `{'descr': '${descr}', 'fortran_order': ${fortran ? "True" : "False"}, 'shape': (${
    shape.join(", ")
  },), }`;
  const header = new TextEncoder().encode(`${dict}${" ".repeat(padding)}\n`);
  const length = new Uint8Array(Uint32Array.of(header.length).buffer).subarray(
    0,
    version === 1 ? 2 : 4,
  );
  return join(
    [0x93, 0x4e, 0x55, 0x4d, 0x50, 0x59, version, 0],
    length,
    header,
    new Uint8Array(values.buffer, values.byteOffset, values.byteLength),
  );
}

export function join(...parts) {
  return Uint8Array.from(parts.flatMap((part) => [...part]));
}

// A 16 x 12 picture that is white on its left and black on its right.
const JPEG =
  "/9j/4AAQSkZJRgABAQAAAQABAAD/2wBDAAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQH/wAALCAAMABABAREA/8QAFQABAQAAAAAAAAAAAAAAAAAACwr/xAAUEAEAAAAAAAAAAAAAAAAAAAAA/9oACAEBAAA/AL+AA5/gAO//2Q==";

/** A JPEG, with an EXIF orientation if one is given. */
export function jpeg(orientation) {
  const bytes = Uint8Array.from(atob(JPEG), (c) => c.charCodeAt(0));
  if (!orientation) return bytes;
  const tiff = [
    0x4d,
    0x4d,
    0,
    42,
    0,
    0,
    0,
    8,
    0,
    1,
    0x01,
    0x12,
    0,
    3,
    0,
    0,
    0,
    1,
    0,
    orientation,
    0,
    0,
    0,
    0,
    0,
    0,
  ];
  return join(
    bytes.subarray(0, 2),
    [0xff, 0xe1, 0, tiff.length + 8, 0x45, 0x78, 0x69, 0x66, 0, 0],
    tiff,
    bytes.subarray(2),
  );
}
