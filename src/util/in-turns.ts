/** Maps with at most `atOnce` calls under way. */
export async function mapInTurns<T, Result>(
  items: T[],
  atOnce: number,
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const queue = items.entries();
  const drain = async (): Promise<void> => {
    for (const [index, item] of queue) results[index] = await work(item);
  };
  // Every call is waited for, so that none is cut off when the first failure is thrown.
  const settled = await Promise.allSettled(Array.from({ length: atOnce }, drain));
  const failure = settled.find((one) => one.status === "rejected");
  if (failure) throw failure.reason;
  return results;
}
