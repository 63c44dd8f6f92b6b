// SPDX-License-Identifier: MIT

// Goroutines in three processes move money between two accounts, under one lock. Some panic
// halfway through a transfer, and one process is killed there. Each such transfer is undone.
//
// Go moves a goroutine from thread to thread, and runs other goroutines on the thread
// that it left. So each goroutine has a holder, and none needs runtime.LockOSThread.
package main

// #include <syncobj.h>
import "C"

import (
	"errors"
	"fmt"
	"log"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"
)

const (
	goroutines = 4  // in each process
	rounds     = 25 // for each of them
	panicEvery = 5  // rounds

	monitorFD = 3 // as a worker inherits it
)

// The monitor's data, which starts as zeroes.
type ledger struct {
	checking, savings int
	kills             int
	transfers, panics int // since the kill
}

var errRefused = errors.New("the transfer is refused")

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must(what string, ret C.int) {
	if ret < 0 {
		log.Fatalf("%s: %s", what, C.GoString(C.syncobj_strerror(ret)))
	}
}

// A teller is one goroutine's way to the monitor and its data.
type teller struct {
	holder *C.struct_syncobj_holder
	handle *C.struct_syncobj
	*ledger
}

func newTeller(monitor *C.struct_syncobj) (t teller) {
	var data unsafe.Pointer

	must("holder", C.syncobj_holder_open(&t.holder, 0))
	must("handle", C.syncobj_for_holder(&t.handle, monitor, t.holder))
	must("data", C.int(C.syncobj_data(t.handle, &data, C.size_t(unsafe.Sizeof(ledger{})))))
	t.ledger = (*ledger)(data)
	return t
}

func (t teller) close() {
	must("close", C.syncobj_close(t.handle))
	must("close", C.syncobj_holder_close(t.holder))
}

// update keeps the changes only if change returns. A deferred call also runs during a panic,
// so deferring syncobj_monitor_leave would commit half of them.
func (t teller) update(change func()) {
	var tx C.struct_syncobj_transaction

	must("begin", C.syncobj_transaction_begin(&tx, t.handle, C.SYNCOBJ_FOREVER))
	defer C.syncobj_transaction_abort(&tx) // does nothing after a commit
	change()
	must("commit", C.syncobj_transaction_commit(&tx))
}

func (t teller) add(field *int, amount int) {
	must("save", C.syncobj_save(t.handle, unsafe.Pointer(field), C.size_t(unsafe.Sizeof(*field))))
	*field += amount
}

// transfer calls halfway while the money is in neither account.
func (t teller) transfer(halfway func()) {
	if t.checking+t.savings != 0 {
		log.Fatal("half of a transfer is visible")
	}
	t.add(&t.checking, -1)
	halfway()
	t.add(&t.savings, 1)
}

// It may wake on another thread.
func nap() {
	time.Sleep(100 * time.Microsecond)
}

// As a server does for each request, this recovers from the panic and goes on.
func (t teller) panicHalfway() {
	defer func() {
		if cause := recover(); cause != errRefused {
			panic(cause)
		}
		t.update(func() { t.add(&t.panics, 1) })
	}()
	t.update(func() { t.transfer(func() { panic(errRefused) }) })
}

func (t teller) dieHalfway() {
	t.update(func() { t.transfer(func() { check(syscall.Kill(os.Getpid(), syscall.SIGKILL)) }) })
}

// Only the rounds after the kill count, so every survivor is at work when that happens.
func (t teller) work() {
	for round := 1; round <= rounds; {
		counts := false
		t.update(func() {
			t.transfer(nap)
			if counts = t.kills > 0; counts {
				t.add(&t.transfers, 1)
			}
		})
		if !counts {
			continue
		}
		if round%panicEvery == 0 {
			t.panicHalfway()
		}
		round++
	}
}

func runWorker(job func(teller)) {
	var monitor *C.struct_syncobj
	var group sync.WaitGroup

	must("monitor", C.syncobj_from_fd(&monitor, monitorFD))
	for i := 0; i < goroutines; i++ {
		group.Add(1)
		go func() {
			defer group.Done()
			t := newTeller(monitor)
			defer t.close()
			job(t)
		}()
	}
	group.Wait()
}

func spawn(role string, monitor *C.struct_syncobj) int {
	pid, err := syscall.ForkExec("/proc/self/exe", []string{os.Args[0], role}, &syscall.ProcAttr{
		Files: []uintptr{0, 1, 2, monitorFD: uintptr(C.syncobj_fd_to_pass(monitor))},
		Sys:   &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL},
	})
	check(err)
	return pid
}

func reap(pid int, expected syscall.WaitStatus) {
	var status syscall.WaitStatus

	_, err := syscall.Wait4(pid, &status, 0, nil)
	check(err)
	if status != expected {
		log.Fatalf("a worker ended with wait status %#x", status)
	}
}

func main() {
	var monitor *C.struct_syncobj

	log.SetFlags(0)
	log.SetPrefix("goroutines: ")
	jobs := map[string]func(teller){"survivor": teller.work, "victim": teller.dieHalfway}
	if len(os.Args) == 2 && jobs[os.Args[1]] != nil {
		runWorker(jobs[os.Args[1]])
		return
	}

	must("monitor", C.syncobj_monitor_open(&monitor, nil, C.SYNCOBJ_ROLLBACK, 0600, 0))
	t := newTeller(monitor)
	defer t.close()

	survivors := []int{spawn("survivor", monitor), spawn("survivor", monitor)}
	reap(spawn("victim", monitor), syscall.WaitStatus(syscall.SIGKILL))
	t.update(func() { t.add(&t.kills, 1) })
	for _, pid := range survivors {
		reap(pid, 0)
	}
	t.update(func() {
		fmt.Printf("after a kill: %d transfers, and %d panics; the accounts are out by %d\n",
			t.transfers, t.panics, t.checking+t.savings)
	})
}
