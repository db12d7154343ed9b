/** Imports a module of the built package that no subpath exports, such as `pg/src/internal.js`. */
export function importBuilt(path: string): Promise<any> {
  return import(new URL(`../../${path}`, import.meta.resolve('nestjs-timebox/pg')).href);
}
