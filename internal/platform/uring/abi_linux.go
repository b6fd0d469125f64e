package uring

// These mirror the kernel's io_uring.h, for which x/sys/unix has no types.

const (
	opNop   = 0
	opFsync = 3
	opRead  = 22
	opWrite = 23

	fsyncDataOnly  = 1 << 0
	enterGetEvents = 1 << 0

	featureSingleMmap = 1 << 0
	// featureCurrentPosition came in Linux 5.6, with opRead and opWrite.
	featureCurrentPosition = 1 << 3

	offsetRings   = 0
	offsetEntries = 0x10000000
)

type setupParams struct {
	sqEntries, cqEntries uint32
	_                    [3]uint32
	features             uint32
	_                    [4]uint32
	sq                   struct {
		head, tail, _, _, _, _, array, _ uint32
		_                                uint64
	}
	cq struct {
		head, tail, _, _, _, cqes, _, _ uint32
		_                               uint64
	}
}

type submission struct {
	opcode   uint8
	_        [3]byte
	fd       int32
	offset   uint64
	address  uint64
	length   uint32
	opFlags  uint32
	userData uint64
	_        [3]uint64
}

type completion struct {
	userData uint64
	result   int32
	_        uint32
}
