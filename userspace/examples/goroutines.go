// SPDX-License-Identifier: MIT

// Goroutines in three processes move money between two accounts, under one lock. One
// process is killed halfway through a transfer, and the others repair that and go on.
//
// Go moves a goroutine from thread to thread, and runs other goroutines on the thread
// that it left. So each goroutine has a holder, and none needs runtime.LockOSThread.
package main

// #include <syncobj.h>
import "C"

import (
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
	total      = 1000

	// The descriptors that a worker inherits.
	monitorFD = 3
	ledgerFD  = 4
)

type ledger struct {
	checking, savings int
	repairs           int
	sinceRepair       int // transfers
}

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

// A mutex is one goroutine's way to the monitor.
type mutex struct {
	holder *C.struct_syncobj_holder
	handle *C.struct_syncobj
}

func newMutex(monitor *C.struct_syncobj) (m mutex) {
	must("holder", C.syncobj_holder_open(&m.holder, 0))
	must("handle", C.syncobj_for_holder(&m.handle, monitor, m.holder))
	return m
}

// lock calls repair if the last holder died.
func (m mutex) lock(repair func()) {
	ret := C.syncobj_monitor_enter(m.handle, C.SYNCOBJ_FOREVER)
	if ret == -C.EOWNERDEAD {
		repair()
		ret = C.syncobj_repaired(m.handle)
	}
	must("enter", ret)
}

func (m mutex) unlock() {
	must("leave", C.syncobj_monitor_leave(m.handle))
}

func (m mutex) close() {
	must("close", C.syncobj_close(m.handle))
	must("close", C.syncobj_holder_close(m.holder))
}

func mapLedger(fd int) *ledger {
	memory, err := syscall.Mmap(fd, 0, int(unsafe.Sizeof(ledger{})),
		syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	check(err)
	return (*ledger)(unsafe.Pointer(&memory[0]))
}

func (l *ledger) repair() {
	if l.checking+l.savings != total {
		l.savings = total - l.checking
		l.repairs++
	}
}

func (l *ledger) transfer(crash bool) {
	if l.checking+l.savings != total {
		log.Fatal("two goroutines are inside at once")
	}
	l.checking--
	if crash {
		check(syscall.Kill(os.Getpid(), syscall.SIGKILL))
	}
	time.Sleep(100 * time.Microsecond) // it may wake on another thread
	l.savings++
}

// Only the rounds after the repair count, so every survivor is at work during the crash.
func (l *ledger) work(m mutex, victim bool) {
	for round, counted := 1, 0; counted < rounds; round++ {
		m.lock(l.repair)
		l.transfer(victim && round == rounds)
		if l.repairs > 0 {
			l.sinceRepair++
			counted++
		}
		m.unlock()
	}
}

func runWorker(victim bool) {
	var monitor *C.struct_syncobj
	var group sync.WaitGroup

	must("monitor", C.syncobj_from_fd(&monitor, monitorFD))
	accounts := mapLedger(ledgerFD)
	for i := 0; i < goroutines; i++ {
		group.Add(1)
		go func() {
			defer group.Done()
			m := newMutex(monitor)
			defer m.close()
			accounts.work(m, victim)
		}()
	}
	group.Wait()
}

func spawn(role string, monitor *C.struct_syncobj, file *os.File) int {
	pid, err := syscall.ForkExec("/proc/self/exe", []string{os.Args[0], role}, &syscall.ProcAttr{
		Files: []uintptr{0, 1, 2, monitorFD: uintptr(C.syncobj_fd(monitor)), ledgerFD: file.Fd()},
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
	if len(os.Args) == 2 && (os.Args[1] == "survivor" || os.Args[1] == "victim") {
		runWorker(os.Args[1] == "victim")
		return
	}

	must("monitor", C.syncobj_monitor_open(&monitor, nil, C.SYNCOBJ_CREATE, 0600, 0))
	file, err := os.CreateTemp("", "ledger")
	check(err)
	check(os.Remove(file.Name()))
	check(file.Truncate(int64(unsafe.Sizeof(ledger{}))))
	accounts := mapLedger(int(file.Fd()))
	accounts.checking = total

	survivors := []int{spawn("survivor", monitor, file), spawn("survivor", monitor, file)}
	reap(spawn("victim", monitor, file), syscall.WaitStatus(syscall.SIGKILL))
	for _, pid := range survivors {
		reap(pid, 0)
	}
	check(file.Close())
	fmt.Printf("repairs: %d; transfers since: %d; the accounts hold %d\n",
		accounts.repairs, accounts.sinceRepair, accounts.checking+accounts.savings)
}
