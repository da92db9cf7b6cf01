"""Names that a compiler, its headers or an operating system may already use."""

_ISO_C_HEADERS = """assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign
stdarg stdatomic stdbit stdbool stdckdint stdcountof stddef stdfix stdint stdio stdlib stdmchar stdnoreturn string
tgmath threads time uchar wchar wctype"""
_POSIX_HEADERS = """aio cpio devctl dirent dlfcn endian fcntl fmtmsg fnmatch ftw glob grp iconv langinfo libgen libintl
monetary mqueue ndbm netdb nl_types poll pthread pwd regex sched search semaphore spawn strings stropts syslog tar
termios trace ucontext ulimit unistd utime utmpx wordexp"""
# Those of glibc, newlib, macOS and the compilers. The C++ library's own have no ending, so they cannot be hidden.
_LIBRARY_HEADERS = """alloca ar argz availability availabilityinternal availabilityversions byteswap cxxabi elf envlock
envz fastmath features getopt gethostuuid ieeefp malloc memory newlib paths reent regdef runetype stdio_ext syscall
syslimits targetconditionals unctrl unwind utmp varargs xlocale"""
# The C runtime's, and those that windows.h includes.
_WINDOWS_HEADERS = """conio corecrt crtdbg crtdefs direct dos eh excpt intrin io mbctype mbstring minmax new process sal
share tchar vadefs vcruntime yvals
apiset apisetcconv basetsd bcrypt bemapiset cderr cguid combaseapi commdlg concurrencysal datetimeapi dde ddeml debugapi
dlgs dpapi driverspecs errhandlingapi fibersapi fileapi fltwinerror guiddef handleapi heapapi imm inaddr interlockedapi
ioapiset jobapi ktmtypes libloaderapi lzexpand mcx memoryapi minwinbase minwindef mmsystem msxml namedpipeapi
namespaceapi nb30 ncrypt oaidl objbase objidl objidlbase ole2 oleauto oleidl poppack processenv processthreadsapi
processtopologyapi profileapi propidl prsht pshpack1 pshpack2 pshpack4 pshpack8 qos realtimeapiset reason rpc rpcasync
rpcdce rpcdcep rpcndr rpcnsi rpcnsip rpcnterr rpcsal sdkddkver securityappcontainer securitybaseapi servprov shellapi
specstrings stralign stringapiset synchapi sysinfoapi systemtopologyapi threadpoolapiset threadpoollegacyapiset
timezoneapi tvout unknwn unknwnbase urlmon utilapiset virtdisk winapifamily winbase wincon wincrypt windef windows
winefs winerror wingdi winioctl winnetwk winnls winnt winperf winreg winscard winsmcrd winsock winsock2 winspool winsvc
winuser winver wnnc wow64apiset ws2def wtypes wtypesbase"""
_WINDOWS_DEVICES = ["con", "prn", "aux", "nul", *(f"{port}{digit}" for port in ("com", "lpt") for digit in range(10))]
_TAKEN_FILES = {*f"{_ISO_C_HEADERS} {_POSIX_HEADERS} {_LIBRARY_HEADERS} {_WINDOWS_HEADERS}".split(), *_WINDOWS_DEVICES}

# These are only the words that `Names` lets through. In C++ a member also must not hide a type that its struct uses.
_CPP_WORDS = """alignas alignof and_eq bitand bitor char8_t char16_t char32_t co_await co_return co_yield compl
concept const_cast consteval constexpr constinit contract_assert decltype dynamic_cast explicit export mutable noexcept
not_eq nullptr or_eq reinterpret_cast requires static_assert static_cast thread_local typeid typename wchar_t xor_eq
uint8_t uint32_t"""
_C23_WORDS = "alignas alignof constexpr nullptr static_assert thread_local typeof_unqual"
_LOWER_CASE_MACROS = """alignas alignof and_eq bitand bitor compl complex imaginary noreturn not_eq or_eq static_assert
thread_local xor_eq
d_fileno h_addr h_errno s6_addr sa_handler sa_sigaction si_addr si_band si_int si_pid si_ptr si_status si_uid si_value
st_atime st_ctime st_mtime
cdecl environ far hyper interface near pascal s_addr small sys_errlist sys_nerr"""
# A macro with arguments leaves a member alone, but would pass for any other in a test with `defined`.
_MACROS_WITH_ARGUMENTS = ("ABS", "BIT", "CLAMP", "MAX", "MIN", "SIGN")


def file_stem(name: str) -> str:
    """With its folder on the include path, limits.h would hide the system's. Windows and macOS ignore case."""
    return f"{name}_" if name.lower() in _TAKEN_FILES else name


def conditions_that_forbid(member: str) -> list[str]:
    """Preprocessor tests, of which one holds wherever a member of a struct cannot have this name."""
    # Any name with a capital may be a macro: I is in complex.h, IN in windows.h, and ADC in a chip's own header.
    like_a_macro = member[0].isupper() and member not in _MACROS_WITH_ARGUMENTS
    conditions = {
        "defined(__cplusplus)": member in _CPP_WORDS.split(),
        "defined(__STDC_VERSION__) && __STDC_VERSION__ > 201710L": member in _C23_WORDS.split(),
        f"defined({member})": like_a_macro or member in _LOWER_CASE_MACROS.split(),
    }
    return [condition for condition, applies in conditions.items() if applies]
