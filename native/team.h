// Threads that share one lattice for the length of one call.
#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "simd.h"

namespace lattice {

class Team {
 public:
  explicit Team(Index size) {
    helpers_.reserve(size - 1);
    try {
      for (Index rank = 1; rank < size; rank++) helpers_.emplace_back(&Team::Serve, this, rank);
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer threads will do
    }
  }

  ~Team() {
    if (helpers_.empty()) return;
    task_ = nullptr;
    Announce(round_);
    for (std::thread& helper : helpers_) helper.join();
  }

  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

  [[nodiscard]] Index size() const { return static_cast<Index>(helpers_.size()) + 1; }

  // Calls `task(rank)` on every thread, and waits for all. The task must not throw.
  template <class Task>
  void Run(const Task& task) {
    if (helpers_.empty()) return task(0);
    task_ = std::cref(task);
    finished_ = 0;
    Announce(round_);
    task(0);
    Await(finished_, size() - 1);
  }

  // Calls `task(rank, item)` for each of `count` items, in one run of items per thread.
  template <class Task>
  void Share(Index count, const Task& task) {
    if (helpers_.empty()) {
      for (Index item = 0; item < count; item++) task(0, item);
      return;
    }
    Run([&](Index rank) {
      const Index end = count * (rank + 1) / size();
      for (Index item = count * rank / size(); item < end; item++) task(rank, item);
    });
  }

 private:
  static constexpr int kYieldsBeforeSleep = 2000;  // waking a thread takes longer than most waits

  void Serve(Index rank) {
    const FlushSubnormals flush;
    for (Index round = 1;; round++) {
      Await(round_, round);
      if (!task_) return;
      task_(rank);
      Announce(finished_);
    }
  }

  void Announce(std::atomic<Index>& counter) {
    const std::scoped_lock lock(mutex_);
    counter++;
    changed_.notify_all();
  }

  void Await(const std::atomic<Index>& counter, Index value) {
    for (int turn = 0; turn < kYieldsBeforeSleep; turn++) {
      if (counter >= value) return;
      std::this_thread::yield();
    }
    std::unique_lock<std::mutex> lock(mutex_);
    changed_.wait(lock, [&] { return counter >= value; });
  }

  std::function<void(Index)> task_;
  std::atomic<Index> round_{0}, finished_{0};
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<std::thread> helpers_;
};

}  // namespace lattice
