/** The built file, from the same copy of the package as the public subpath. */
export const INTERNAL = new URL('internal.js', import.meta.resolve('nestjs-timebox/grpc'));

export const { bindGrpcProxy } = (await import(INTERNAL.href)) as {
  bindGrpcProxy(proxy: object): () => void;
};
