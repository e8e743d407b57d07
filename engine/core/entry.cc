#include "engine/core/entry.h"

#include <algorithm>

namespace ringcache::engine {
namespace {

// Fills an item's value from start to end.
class ValueWriter {
 public:
  ValueWriter(const BlockTable& blocks, const Item& item) : blocks_(blocks), runs_(blocks, item) {}

  void Write(std::span<const char> bytes) {
    while (!bytes.empty()) {
      if (room_.empty()) room_ = runs_.Next();
      const size_t count = std::min(bytes.size(), room_.size());
      std::memcpy(room_.data(), bytes.data(), count);
      room_ = room_.subspan(count);
      bytes = bytes.subspan(count);
    }
  }

  void WriteValueOf(const Item& item) {
    ValueRuns runs(blocks_, item);
    for (std::span<char> run = runs.Next(); !run.empty(); run = runs.Next()) Write(run);
  }

 private:
  const BlockTable& blocks_;
  ValueRuns runs_;
  std::span<char> room_;
};

}  // namespace

void Entry::RemoveDead() {
  Obituary::OnAccess().Count(actor_, class_id(), *item_, lookup_);
  storage_.Remove(actor_, place_);
}

void Entry::Remove() {
  storage_.Remove(actor_, place_);
  lookup_ = Lookup::kAbsent;
}

void Entry::MarkWritten(bool keep_fetched) {
  item_->Stamp(actor_.now, epoch_);
  const bool fetched = keep_fetched && item_->fetched();
  if (core_.config.eviction == Eviction::kLru) {
    MoveToNewest(fetched);
  } else {
    item_->MarkRewritten(fetched);
  }
}

void Entry::MoveToNewest(bool fetched) {
  Pool& pool = storage_.QueueOf(ref(), *item_);
  const hash::Guard guard(pool.lock);
  item_->SetMarks(0, true, fetched);
  pool.main.queue.Remove(storage_.arena, ref());
  pool.main.queue.Push(storage_.arena, ref());
}

bool Entry::Write(const Contents& contents, Draft& draft) {
  const Shape shape = Shape::Of(key_.text.size(), contents.size, contents.fields.flags != 0);
  const Draft::Need need = {storage_.classes.For(shape.chunk_bytes), shape.blocks};
  if (found() && FitsInPlace(contents, need)) {
    Overwrite(contents);
    return true;
  }

  draft.Want(need);
  if (!found() && !storage_.index.HasRoom(place_.stripe)) return false;
  const Draft::Memory memory = Obtain(contents, need, draft);
  if (memory.chunk == Ref::kNull) return false;

  Fill(memory.chunk, memory.first_block, contents);
  if (found()) {
    storage_.Retire(actor_, Ref{std::exchange(place_.slot.value(), Number(memory.chunk))});
  } else {
    place_.slot = storage_.index.Insert(place_.stripe, key_.hash, Number(memory.chunk),
                                        core_.appraiser.now());
  }
  item_ = &storage_.At(memory.chunk);
  lookup_ = Lookup::kFound;
  actor_.unpaid_bytes += storage_.Footprint(memory.chunk, *item_);
  return true;
}

// Readers copy under the stripe lock, so only a Pin can see a value change.
bool Entry::FitsInPlace(const Contents& contents, const Draft::Need& need) const {
  return contents.old == Contents::Old::kReplaced && !item_->pinned() &&
         storage_.arena.ChunkSize(storage_.arena.PageOf(ref())) ==
             storage_.classes.chunk_size(need.class_id) &&
         item_->shape().blocks == need.blocks;
}

void Entry::Overwrite(const Contents& contents) {
  storage_.Account(actor_, ref(), *item_, -1);
  Fill(ref(), item_->chained() ? item_->chain().first_block : Ref::kNull, contents);
  MarkWritten(contents.keep_fetched);
}

// The item joins its queue before it is filled, which saves locking the pool twice. Eviction cannot
// take it meanwhile, since this thread has its stripe.
Draft::Memory Entry::Obtain(const Contents& contents, const Draft::Need& need, Draft& draft) {
  Draft::Memory memory = draft.Claim();
  const bool prepared = memory.chunk != Ref::kNull;
  if (!prepared && need.blocks != 0) return memory;

  Pool& pool = need.blocks != 0 ? storage_.Band(need.blocks)
               : prepared       ? storage_.HomeOf(memory.chunk)
                                : storage_.ClassPool(need.class_id, actor_.lane);
  const hash::Guard guard(pool.lock);
  if (!prepared) memory.chunk = draft.TryChunk(pool);
  if (memory.chunk != Ref::kNull) Enqueue(pool, memory.chunk, need.blocks, contents);
  return memory;
}

void Entry::Enqueue(Pool& pool, Ref ref, size_t blocks, const Contents& contents) {
  const bool lru = core_.config.eviction == Eviction::kLru;
  Item& item = storage_.At(ref);
  if (found()) {
    item.SetMarks(lru ? 0 : item_->uses(), item_->in_main(),
                  contents.keep_fetched && item_->fetched());
  } else if (const auto ghost = storage_.index.TakeGhost(place_.stripe, key_.hash)) {
    actor_.Count(Event::kGhostHit, pool.class_id);
    item.SetMarks(0, core_.appraiser.NoteReturn(pool, *ghost) || lru, false);
  } else {
    item.SetMarks(0, lru || contents.in_main, false);
  }
  // Until it is stamped, eviction could take it for flushed and keep trying it.
  item.Stamp(actor_.now, epoch_);
  pool.LineOf(item).queue.Push(storage_.arena, ref);
  pool.bytes += storage_.arena.ChunkSize(storage_.arena.PageOf(ref)) + (blocks * slab::kBlockSize);
}

void Entry::Fill(Ref ref, Ref first_block, const Contents& contents) {
  Item& item = storage_.At(ref);
  item.Format(contents.fields, contents.size, first_block);
  ValueWriter writer(storage_.blocks, item);
  if (contents.old == Contents::Old::kBefore) writer.WriteValueOf(*item_);
  for (const std::string_view run : contents.runs) writer.Write(run);
  if (contents.old == Contents::Old::kAfter) writer.WriteValueOf(*item_);
  storage_.NoteExpiry(storage_.arena.PageOf(ref), contents.fields.expiry);
  storage_.Account(actor_, ref, item, +1);
}

}  // namespace ringcache::engine
